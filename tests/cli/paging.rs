//! Alerts on their way to a webhook and to Alertmanager.

use std::net::TcpListener;
use std::process::Command;
use std::sync::Arc;

use jiff::SignedDuration;
use rustix::process::Signal;
use rustls::ServerConfig;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use serde_json::Value;

use crate::receivers::{Receiver, Site};
use crate::support::{finish, free_address, run, wait_until};

fn column(lines: &[Value], field: &str) -> Vec<String> {
    lines.iter().map(|line| line[field].as_str().unwrap().to_owned()).collect()
}

#[test]
fn the_webhook_gets_the_alert_lines() {
    let (mut site, webhook) = (Site::new(), Receiver::start());
    site.calm(400).incident().calm(60);
    site.write("token", "s3cret\r\n");
    let url = webhook.url() + "/hook?a=b";
    let flags = ["--webhook", &url, "--webhook-credentials", "token"];
    let lines = finish(&mut site.command(&flags), b"").lines();
    assert_eq!(column(&lines, "alert"), ["firing", "resolved"]);
    assert_eq!(webhook.accepted(), lines);
    let request = &webhook.requests()[0];
    assert_eq!(request.path, "/hook?a=b");
    assert_eq!(request.authorization.as_deref(), Some("Bearer s3cret"));
}

#[test]
fn history_pages_nobody_but_an_episode_still_open_does() {
    let (mut site, webhook) = (Site::new(), Receiver::start());
    site.age = SignedDuration::from_hours(48);
    site.calm(400).incident().calm(60).incident();
    let daemon = site.follow(&["--webhook", &webhook.url()]);
    assert!(webhook.wait_for(1)[0]["seq"].as_u64().unwrap() > 466);
    assert_eq!(daemon.status()["paging"]["spared"], 1);
    site.calm(60);
    assert_eq!(column(&webhook.wait_for(2), "alert"), ["firing", "resolved"]);
}

#[test]
fn undelivered_alerts_survive_a_kill_and_secrets_stay_secret() {
    let (mut site, webhook) = (Site::new(), Receiver::start());
    webhook.answer_with(503);
    site.calm(400).incident().calm(60);
    site.write("login", "me:s3cret");
    let url = format!("http://me:s3cret@{}/s3cret?s3cret", webhook.address);
    let flags = ["--webhook", &url, "--webhook-credentials", "login", "--checkpoint-every", "50ms"];
    let daemon = site.follow(&flags);
    site.wait_for(&daemon);
    daemon.wait_for_failure();
    let checkpoints = || daemon.status()["checkpoints"].as_u64().unwrap();
    let before = checkpoints();
    daemon.process.signal(Signal::HUP);
    wait_until("a checkpoint is taken", || checkpoints() > before + 1);
    let mut told = site.read("messages") + &daemon.get("/status") + &daemon.get("/metrics");
    drop(daemon);
    for file in std::fs::read_dir(site.path("state")).unwrap().flatten() {
        if file.file_name() != "control" {
            told += &String::from_utf8_lossy(&std::fs::read(file.path()).unwrap());
        }
    }
    assert!(told.contains("HTTP 503"));
    assert!(!told.contains("s3cret") && !told.contains("bWU6czNjcmV0"));

    webhook.answer_with(200);
    let _daemon = site.follow(&flags);
    assert_eq!(column(&webhook.wait_for(2), "alert"), ["firing", "resolved"]);
    assert_eq!(webhook.requests()[0].authorization.as_deref(), Some("Basic bWU6czNjcmV0"));
}

#[test]
fn a_silent_receiver_holds_up_neither_scoring_nor_the_others() {
    let (mut site, first, second) = (Site::new(), Receiver::start(), Receiver::start());
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let silent = format!("--alertmanager=http://{}", silent.local_addr().unwrap());
    let [one, other] = [&first, &second].map(|it| format!("--alertmanager={}", it.url()));
    let times = ["--alert-timeout=1h", "--alertmanager-resend=100ms"];
    let daemon = site.follow(&[&silent, &one, &other, times[0], times[1], "--alert-label=team=db"]);
    site.calm(400).incident();
    for alertmanager in [first, second] {
        let posts = alertmanager.wait_for(3);
        assert_eq!(alertmanager.requests()[0].path, "/api/v2/alerts");
        assert_eq!(posts[0][0]["labels"]["team"], "db");
        assert_eq!(posts[0][0]["labels"], posts[2][0]["labels"]);
    }
    site.calm(2000).wait_for(&daemon);
}

#[test]
fn a_refused_alert_does_not_block_the_next() {
    let (mut site, webhook) = (Site::new(), Receiver::start());
    webhook.answer_with(400);
    let daemon = site.follow(&["--webhook", &webhook.url()]);
    site.calm(400).incident();
    daemon.wait_for_failure();
    webhook.answer_with(200);
    site.calm(60);
    assert_eq!(column(&webhook.wait_for(1), "alert"), ["resolved"]);
    assert_eq!(daemon.receiver()["dropped"], 1);
}

#[test]
fn a_receiver_added_by_a_reload_hears_of_what_is_open() {
    let (mut site, webhook) = (Site::new(), Receiver::start());
    site.write("config.toml", "");
    let daemon = site.follow(&["--config", "config.toml"]);
    site.calm(400).incident().wait_for(&daemon);
    site.write("config.toml", &format!("webhook = {:?}", webhook.url()));
    daemon.process.signal(Signal::HUP);
    assert_eq!(column(&webhook.wait_for(1), "alert"), ["firing"]);
}

#[test]
fn wrong_settings_exit_2_without_quoting_a_secret() {
    let site = Site::new();
    site.write("two-lines", "me\ns3cret\n");
    site.write("unclosed.toml", "webhook = \"https://127.0.0.1/s3cret\n");
    site.write("type.toml", "alertmanager = [[\"https://127.0.0.1/s3cret\"]]\n");
    let webhook = "--webhook=http://127.0.0.1/s3cret";
    for (flags, cause) in [
        (&["--webhook=127.0.0.1/s3cret"][..], "--webhook must"),
        (&[webhook, "--webhook-credentials=two-lines"], "one line"),
        (&[webhook, "--webhook-credentials=absent"], "absent"),
        (&[webhook, "--alert-ca=two-lines"], "no certificate"),
        (&["--alert-label=a.b=c"], "letters, digits"),
        (&["--config=unclosed.toml"], "unclosed.toml"),
        (&["--config=type.toml"], "alertmanager"),
    ] {
        let outcome = finish(&mut site.command(flags), b"");
        assert_eq!(outcome.code, Some(2), "{outcome:?}");
        assert!(
            outcome.stderr.contains(cause) && !outcome.stderr.contains("s3cret"),
            "{outcome:?}"
        );
    }
    assert_eq!(run(&["status", "--listen", "127.0.0.1"], "").code, Some(2));
}

#[test]
#[ignore = "needs openssl"]
fn a_certificate_is_refused_until_it_or_its_authority_is_named() {
    let own =
        "-subj /CN=receiver -keyout key.pem -out cert.pem -addext subjectAltName=IP:127.0.0.1";
    let signed = format!("{own} -CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE");
    assert_is_trusted_by("ca.pem", &["-subj /CN=authority -keyout ca.key -out ca.pem", &signed]);
    assert_is_trusted_by("cert.pem", &[own]);
}

/// The receiver has the `cert.pem` that these `requests` to openssl make.
fn assert_is_trusted_by(file: &str, requests: &[&str]) {
    let mut site = Site::new();
    for request in requests {
        let arguments = format!("req -x509 -nodes -newkey ed25519 {request}");
        let mut openssl = Command::new("openssl");
        openssl.current_dir(site.path("")).args(arguments.split(' '));
        assert_eq!(finish(&mut openssl, b"").code, Some(0));
    }
    let chain = vec![CertificateDer::from_pem_file(site.path("cert.pem")).unwrap()];
    let key = PrivateKeyDer::from_pem_file(site.path("key.pem")).unwrap();
    #[allow(deprecated, reason = "the daemon's own provider")]
    let provider = Arc::new(rustls::crypto::ring::default_provider());
    let tls = ServerConfig::builder_with_provider(provider).with_safe_default_protocol_versions();
    let tls = tls.unwrap().with_no_client_auth().with_single_cert(chain, key).unwrap();
    let webhook = Receiver::with_tls(Some(Arc::new(tls)));

    site.write("config.toml", "");
    let url = format!("https://{}", webhook.address);
    let daemon = site.follow(&["--config", "config.toml", "--webhook", &url]);
    site.calm(400).incident();
    daemon.wait_for_failure();
    assert!(daemon.receiver()["error"].as_str().unwrap().contains("certificate"));
    assert!(webhook.requests().is_empty());
    site.write("config.toml", &format!("alert-ca = '{file}'"));
    daemon.process.signal(Signal::HUP);
    assert_eq!(column(&webhook.wait_for(1), "alert"), ["firing"]);
}

#[test]
#[ignore = "needs prometheus-alertmanager"]
fn alertmanager_notifies_once_each_way_across_restarts_and_outages() {
    let (mut site, on_call) = (Site::new(), Receiver::start());
    let config = format!(
        "route: {{receiver: on-call, group_by: [key], group_wait: 1s, group_interval: 1s}}\n\
         receivers: [{{name: on-call, webhook_configs: [{{url: '{}'}}]}}]\n",
        on_call.url()
    );
    site.write("am.yml", &config);
    let address = free_address();
    let flags = ["--alertmanager", &format!("http://{address}"), "--alertmanager-resend", "200ms"];

    // The incident begins while Alertmanager is down, and the daemon is killed before it is back.
    let daemon = site.follow(&flags);
    site.calm(400).incident();
    daemon.wait_for_failure();
    drop(daemon);
    let daemon = site.follow(&flags);
    let alertmanager = site.start_alertmanager(&address);
    let alert = on_call.wait_for(1)[0]["alerts"][0].take();
    assert_eq!(alert["labels"]["key"], Site::HOST);
    assert!(alert["annotations"]["description"].as_str().unwrap().starts_with("took is 900"));

    // Reminders from a restarted daemon are the same alert, for longer than a group interval.
    daemon.stop();
    let daemon = site.follow(&flags);
    wait_until("reminders go out", || daemon.receiver()["delivered"].as_u64() >= Some(8));

    // It ends while Alertmanager is down again.
    assert_eq!(alertmanager.stop(), Some(0));
    site.calm(60);
    wait_until("the end is waiting", || daemon.receiver()["pending"] == 1);
    daemon.stop();
    let _alertmanager = site.start_alertmanager(&address);
    let _daemon = site.follow(&flags);
    assert_eq!(column(&on_call.wait_for(2), "status"), ["firing", "resolved"]);

    // A whole episode that nobody was there to see is still notified.
    site.incident().calm(60);
    let notifications = on_call.wait_for(4);
    assert_eq!(column(&notifications, "status"), ["firing", "resolved", "firing", "resolved"]);
}
