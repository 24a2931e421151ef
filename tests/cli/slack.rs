//! `--webhook-format slack`.

use crate::hosts::{Hosts, assert_has};
use crate::receivers::Receiver;
use crate::support::wait_until;

#[test]
fn an_incident_is_one_message_and_its_end_another_even_across_a_restart() {
    let (mut hosts, slack) = (Hosts::new(&["<!channel>", "web-2", "web-3"]), Receiver::start());
    hosts.note = "@here <http://other.example.org|click> & www.example.org".into();
    let url = slack.url();
    let flags = ["--webhook", &url, "--webhook-format", "slack", "--external-url", "http://ops"];
    let daemon = hosts.follow(&flags);
    let outage = [0, 1, 2].map(|host| (host, "took", 60.0));
    hosts.run(400, &[]).run(8, &outage[..2]);
    let start = slack.wait_for(1).remove(0);
    let link = format!("<{}|incident ", hosts.alert_lines()[0]["url"].as_str().unwrap());
    assert_has(
        start["text"].as_str().unwrap(),
        &["*Critical*", &link, "&lt;!channel&gt;, web-2: took is "],
    );
    assert_has(&start.to_string(), &["click&gt; &amp; www"]);
    for live in ["<!", "@here", "<http://other", "//other.example.org|click>", "www.example"] {
        assert!(!start.to_string().contains(live), "{start}");
    }

    // A third key joins, and the first two recover.
    hosts.run(8, &outage).run(30, &outage[2..]);
    daemon.stop();
    let daemon = hosts.follow(&flags);
    assert_eq!(slack.accepted().len(), 1);
    hosts.run(30, &[]);
    let end = slack.wait_for(2).remove(1);
    assert_has(end["text"].as_str().unwrap(), &["*Resolved* after", "(recovered)", &link, "web-3"]);
    wait_until("nothing is left to send", || daemon.receiver()["pending"] == 0);
    assert_eq!((slack.accepted().len(), hosts.alert_lines().len()), (2, 6));
}
