//! A page's way to its receiver: proxies, logins, and being asked to wait.

use std::time::{Duration, Instant};

use crate::receivers::{Receiver, Site};
use crate::support::finish;

/// No resolver is asked for it: only a proxy gets this name.
const FAR_AWAY: &str = "http://hooks.invalid:8080/page";

#[test]
fn plain_http_goes_to_its_own_proxy_whole_and_socks_is_refused() {
    let (mut site, proxy) = (Site::new(), Receiver::start());
    site.calm(400).incident();
    let page = |variables: &[(&str, &str)]| {
        let mut command = site.command(&["--webhook", FAR_AWAY]);
        finish(command.env_clear().envs(variables.iter().copied()), b"")
    };
    let refused = page(&[("ALL_PROXY", "socks5://127.0.0.1:1")]);
    assert!(refused.code == Some(2) && refused.stderr.contains("SOCKS"), "{refused:?}");
    let others = ("NO_PROXY", "example.org, hooks.invalid:80, 10.0.0.0/8");
    page(&[("HTTPS_PROXY", "http://127.0.0.1:1"), ("http_proxy", &proxy.url()), others]).lines();
    assert_eq!(proxy.requests()[0].path, FAR_AWAY);
}

#[test]
fn a_password_in_the_address_is_decoded_and_retry_after_is_obeyed() {
    let (mut site, webhook) = (Site::new(), Receiver::start());
    webhook.answer_with(429);
    let url = format!("http://me:a%40b@{}", webhook.address);
    let daemon = site.follow(&["--webhook", &url]);
    let before = Instant::now();
    site.calm(400).incident();
    daemon.wait_for_failure();
    webhook.answer_with(200);
    webhook.wait_for(1);
    assert!(before.elapsed() >= Duration::from_secs(Receiver::RETRY_AFTER));
    let requests = webhook.requests();
    assert_eq!((requests.len(), requests[1].authorization.as_deref()), (2, Some("Basic bWU6YUBi")));
}

#[test]
fn the_instance_is_the_kernels_name_for_the_machine() {
    let (mut site, alertmanager) = (Site::new(), Receiver::start());
    let _daemon = site.follow(&["--alertmanager", &alertmanager.url()]);
    site.calm(400).incident();
    let name = finish(std::process::Command::new("uname").arg("-n"), b"").stdout;
    assert_eq!(alertmanager.wait_for(1)[0][0]["labels"]["instance"], name.trim());
}
