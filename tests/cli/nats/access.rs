//! Logins and TLS, with no secret in any message.

use std::process::Command;

use super::broker::Broker;
use super::fleet::Worker;
use super::limits::current;
use crate::support::finish;

fn worker(url: &str, flags: &str) -> Worker {
    Worker::with(&format!("--nats {url} --nats-in in --nats-out out {flags}"))
}

#[track_caller]
fn assert_works(worker: Worker) {
    worker.wait_to_hold(1);
    let said = worker.get("/status") + &worker.stop();
    assert!(!said.contains("s3cret"), "{said}");
}

#[test]
#[ignore = "needs nats-server"]
fn a_login_comes_from_the_url_or_a_file() {
    for (settings, login) in
        [("user: me, password: s3cret", "me:s3cret"), ("token: s3cret", "s3cret")]
    {
        let broker = Broker::start(1, &format!("authorization {{ {settings} }}"));
        let url = |login: &str| broker.urls().replace("//", &format!("//{login}@"));
        assert_works(worker(&url(login), ""));
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, format!("{login}\r\n")).unwrap();
        assert_works(worker(
            &broker.urls(),
            &format!("--nats-credentials {}", file.path().display()),
        ));
        let said =
            worker(&url(&format!("{login}2")), "").assert_fails(1, "authorization violation");
        assert!(!said.contains("s3cret"), "{said}");
    }
}

#[test]
#[ignore = "needs nats-server, nats-server-current and openssl"]
fn tls_checks_both_ends() {
    let folder = tempfile::tempdir().unwrap();
    let leaf = "-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE \
                -addext subjectAltName=IP:127.0.0.1";
    for (name, extra) in [("ca", ""), ("stranger", ""), ("server", leaf), ("client", leaf)] {
        let args = format!(
            "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj /CN={name} \
             -keyout {name}.key -out {name}.pem {extra}"
        );
        let mut openssl = Command::new("openssl");
        let made = finish(openssl.current_dir(&folder).args(args.split_whitespace()), b"");
        assert_eq!(made.code, Some(0), "{}", made.stderr);
    }
    let at = folder.path().display();
    let files = format!(
        "cert_file: '{at}/server.pem', key_file: '{at}/server.key', ca_file: '{at}/ca.pem'"
    );
    let broker = Broker::start(1, &format!("tls {{ {files}, verify: true, timeout: 10 }}"));
    let (url, identity) =
        (broker.urls(), format!("--nats-cert {at}/client.pem --nats-key {at}/client.key"));
    assert_works(worker(&url, &format!("--nats-ca {at}/ca.pem {identity}")));
    worker(&url, &format!("--nats-ca {at}/stranger.pem {identity}"))
        .assert_fails(1, "check --nats-ca");
    worker(&url, &format!("--nats-ca {at}/ca.pem")).assert_fails(1, "--nats-cert");

    let silent = current(&format!("tls {{ {files}, handshake_first: true }}"));
    assert_works(worker(&silent.urls(), &format!("--nats-ca {at}/ca.pem")));
    worker(&silent.urls(), "").assert_fails(1, "check --nats-ca");
}
