//! Logins, tenants, prefixes, proxies and certificates.

use std::io::Write;
use std::process::Command;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::json;

use super::mock::{Mock, matrix, success};
use super::server::Server;
use super::{replay, time};
use crate::service::succeed;
use crate::site::Site;
use crate::support::{finish, oddwatch, wait_until};

#[test]
fn every_request_has_the_prefix_the_tenant_and_the_latest_token() {
    let site = Site::new(0);
    site.append("token", "first\n");
    let token = site.path("token");
    let file = token.display().to_string();
    let mock = Mock::scraping(move |asked| {
        std::fs::write(&token, "second").unwrap();
        success([asked.series(json!({}), |_| Some(1.0))])
    });
    let long = format!("b=sum({{host=~\"{}\"}})", "é+&|".repeat(1000));
    let flags = ["--query", "a=one", "--query", &long, "--prometheus-credentials", &file];
    let flags = [&flags[..], &["--prometheus-header", "X-Scope-OrgID: team-a"]].concat();
    for path in ["/mimir", "/mimir/", "/mimir/api/v1"] {
        assert_eq!(replay("features", &format!("{}{path}", mock.url), 3, &flags).lines().len(), 3);
    }
    for (number, asked) in mock.asked().iter().enumerate() {
        let method = if asked.query == long[2..] { "POST" } else { "GET" };
        assert!(
            asked.head[0].starts_with(&format!("{method} /mimir/api/v1/query_range")),
            "{asked:?}"
        );
        assert_eq!(asked.header("x-scope-orgid"), Some("team-a"));
        let token = if number == 0 { "Bearer first" } else { "Bearer second" };
        assert_eq!(asked.header("authorization"), Some(token));
    }
}

#[test]
fn plain_http_goes_to_the_proxy_as_itself_and_comes_back_packed() {
    let proxy = Mock::start(|asked| {
        let head = b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nConnection: close\r\n\r\n";
        let mut reply = GzEncoder::new(head.to_vec(), Compression::fast());
        write!(reply, "{}", matrix([asked.series(json!({}), |_| Some(1.0))])).unwrap();
        reply.finish().unwrap()
    });
    let mut command = oddwatch();
    command.env_clear().env("http_proxy", proxy.url.replace("//", "//guest:a%40b@"));
    command.args([
        "features",
        "--prometheus",
        "http://me:c%2Fd@metrics.invalid:9090",
        "--query",
        "a=b",
    ]);
    assert_eq!(
        finish(command.args(["--since", &time(0), "--until", &time(2)]), b"").lines().len(),
        3
    );
    let asked = &proxy.asked()[0];
    assert!(asked.head[0].starts_with("GET http://metrics.invalid:9090/api/v1/"), "{asked:?}");
    assert_eq!(asked.header("proxy-authorization"), Some("Basic Z3Vlc3Q6YUBi"));
    assert_eq!(asked.header("authorization"), Some("Basic bWU6Yy9k"));
    assert_eq!(asked.header("accept-encoding"), Some("gzip"));
}

#[test]
#[ignore = "needs prometheus and openssl"]
fn a_self_signed_server_is_trusted_only_by_its_own_certificate_and_name() {
    let mut server = Server::new(&[]);
    let file = |name: &str| server.site.path(name).display().to_string();
    for name in ["other", "own"] {
        let arguments = format!(
            "req -x509 -nodes -newkey rsa:2048 -subj /CN=prometheus -keyout {name}.key -out {name}.pem \
             -addext subjectAltName=IP:127.0.0.1"
        );
        succeed(Command::new("openssl").current_dir(file("")).args(arguments.split(' ')), "");
    }
    let (own, other) = (file("own.pem"), file("other.pem"));
    server.site.append("web.yml", "tls_server_config: {cert_file: own.pem, key_file: own.key}");
    server.launch(&["--web.config.file=web.yml", "--web.route-prefix=/metrics-of/"]);
    wait_until("it listens", || std::net::TcpStream::connect(&server.address).is_ok());

    let url = format!("https://{}/metrics-of", server.address);
    let read = |url: &str, trust: &[&str]| {
        replay("features", url, 3, &[&["--query", "a=time()"], trust].concat())
    };
    assert_eq!(read(&url, &["--prometheus-ca", &own]).lines().len(), 3);
    for outcome in [
        read(&url, &[]),
        read(&url, &["--prometheus-ca", &other]),
        read(&url.replace("127.0.0.1", "localhost"), &["--prometheus-ca", &own]),
    ] {
        assert!(outcome.code == Some(2) && outcome.stderr.contains("certificate"), "{outcome:?}");
    }
}
