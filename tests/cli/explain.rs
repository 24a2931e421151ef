//! `explain`, from a replay and from the daemon.

use crate::hosts::{Hosts, assert_has};
use crate::support::{Background, wait_until};

const FLAGS: [&str; 4] = ["--config", "config.toml", "--fire", "2/3"];

/// Two hosts, and for each time of the first one, words that explain it.
fn eventful() -> (Hosts, Vec<(String, &'static [&'static str])>) {
    let mut hosts = Hosts::new(&["web-1", "web-2"]);
    hosts.site.write("config.toml", "[feature.took]\ndirection = 'up'");
    let mut moments = Vec::new();
    let (slow, quick) = ([(0, "took", 60.0)], [(0, "took", -30.0)]);
    let steps: [(_, &[_], &[_]); 10] = [
        (20, &[], &["held back by history", "20 of the 64", "not known yet"]),
        (130, &[], &["held back by the threshold", "too little history"]),
        (3, &slow, &["held back by history", "--alert-after is 200"]),
        (1200, &[], &["held back by the threshold", "\nmodel ", "\nhabit ", "\nduration "]),
        (3, &quick, &["held back by direction = \"up\" of took", "below, but direction"]),
        (50, &[], &["held back by the threshold"]),
        (1, &slow, &["held back by --fire", "this makes 1"]),
        (1, &slow, &["An alert fired", "above\n", "took is "]),
        (3, &slow, &["open already"]),
        (40, &[], &["held back by the threshold", "recovered at"]),
    ];
    for (length, changes, words) in steps {
        let time = jiff::Timestamp::from_second(hosts.append(length, changes).time + 4).unwrap();
        moments.push((time.to_string(), words));
    }
    (hosts, moments)
}

fn replay(hosts: &Hosts, args: &[&str]) -> crate::support::Finished {
    hosts.ask(&[&["explain", "app.log", "--key", "host"], &FLAGS[..], args].concat())
}

#[test]
fn a_replay_and_the_daemon_agree_on_which_rule_held_an_alert_back() {
    let (mut hosts, moments) = eventful();
    let _daemon = hosts.follow(&FLAGS);
    hosts.run(1, &[]);
    for (time, words) in moments {
        let args = ["--of", "web-1", "--at", &time];
        let replayed = replay(&hosts, &args).stdout;
        assert_has(&replayed, words);
        assert_eq!(hosts.tell(&[&["explain"], &args[..]].concat()), replayed);
    }
    let firing = &hosts.alert_lines()[0];
    let by_seq = hosts.tell(&["explain", "--at", &firing["seq"].to_string()]);
    let score =
        format!("the score is {}", (100.0 * firing["score"].as_f64().unwrap()).round() / 100.0);
    assert_has(&by_seq, &["web-1 at", "An alert fired", &score]);
    assert_eq!(replay(&hosts, &[]).stdout, by_seq);
}

#[test]
fn what_cannot_be_explained_is_refused_with_the_reason() {
    let (hosts, _) = eventful();
    for (args, cause) in [
        (["--of", "web-3"], "the nearest is `web-"),
        (["--at", "2001-01-01T00:00"], "its first record comes later"),
        (["--at", "noon"], "--at: `noon`"),
    ] {
        assert_has(&replay(&hosts, &args).stderr, &[cause]);
    }
    assert!(!hosts.site.path("state").exists());

    // Without --listen only the latest record is known.
    let _daemon = Background::start(&mut hosts.site.command(&["--follow", "--output", "out"]));
    wait_until("it explains the latest record", || {
        hosts.ask(&["explain", "--of", "web-2"]).stdout.contains("record 2,902")
    });
    assert_has(&hosts.ask(&["explain", "--at", "100"]).stderr, &["--listen", "replays a log"]);
}
