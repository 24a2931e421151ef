use std::sync::Arc;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::intake::{
    BucketOptions, Intake, IntakeOptions, Listener, Message, Messages, Reject, Sink,
};
use crate::parse::{Kind, Level, Record, SECOND, Schema};

#[derive(Default)]
struct Heard {
    kinds: Vec<Kind>,
    notices: Vec<String>,
}

impl Sink for Heard {
    fn record(&mut self, _: &Arc<Schema>, _: &Record<'_>) {}

    fn message(&mut self, message: Message<'_>) {
        self.kinds.push(message.kind.clone());
    }
}

impl Listener for Heard {
    fn reject(&mut self, _: &Reject) {}

    fn notice(&mut self, message: &str) {
        self.notices.push(message.to_owned());
    }

    fn warning(&mut self, _: &str) {}
}

fn hear(log: impl AsRef<[u8]>) -> Heard {
    let bucket = Some(BucketOptions { width: SECOND, wait: 0, aggregates: Vec::new() });
    let options = IntakeOptions { bucket, messages: Messages::Listed, ..IntakeOptions::default() };
    let (mut intake, mut heard) = (Intake::new(options), Heard::default());
    intake.feed(0, log.as_ref(), &mut heard);
    intake.close_all(&mut heard);
    heard
}

/// The templates of these messages, each as it was when it came.
fn templates(messages: &[&str]) -> Vec<String> {
    let line = |message| format!("2026-01-05 10:00:00 INFO {message}\n");
    let kinds = hear(messages.iter().map(line).collect::<String>()).kinds;
    kinds.iter().map(|kind| kind.template.to_string()).collect()
}

#[test]
fn levels_are_found_however_they_are_written() {
    use Level::{Debug, Error, Fatal, Info, Warn};
    for (line, level) in [
        ("2026-01-05 10:00:00,123 - WARN  [main] disk is slow", Some(Warn)),
        ("2026-01-05 10:00:00 error disk is slow", Some(Error)),
        ("2026-01-05 10:00:00 web app 77 CRITICAL disk is slow", Some(Fatal)),
        ("2026/01/05 10:00:00 [emerg] 7#7: bind failed", Some(Fatal)),
        ("[Mon Jan 05 10:00:00 2026] [core:error] disk is slow", Some(Error)),
        ("[2026-01-05 10:00:00] production.ERROR: disk is slow", Some(Error)),
        ("ERROR:root:disk is slow", Some(Error)),
        ("E0105 10:00:00.123456 7 main.go:12] disk is slow", Some(Error)),
        ("2026-01-05T10:00:00Z W! disk is slow", Some(Warn)),
        ("fail: Shop.Orders[0] disk is slow", Some(Error)),
        ("<11>Jan  5 10:00:00 web app[7]: disk is slow", Some(Error)),
        ("<12>1 2026-01-05T10:00:00Z web app 7 - - disk is slow", Some(Warn)),
        ("<14>Jan  5 10:00:00 web app[7]: FATAL disk is slow", Some(Fatal)),
        ("time=2026-01-05T10:00:00Z lvl=eror msg=slow", Some(Error)),
        (r#"{"severity":"Warning","message":"slow"}"#, Some(Warn)),
        (r#"{"log":{"level":"debug"},"message":"ERROR in the text"}"#, Some(Debug)),
        (r#"{"@l":"Error","@mt":"Disk {Name} is slow"}"#, Some(Error)),
        (r#"{"level":30,"msg":"slow"}"#, Some(Info)),
        (r#"{"level":60,"msg":"slow"}"#, Some(Fatal)),
        (r#"{"level":3,"short_message":"slow"}"#, Some(Error)),
        (r#"{"level":400,"message":"slow"}"#, Some(Error)),
        (r#"{"levelno":30,"msg":"slow"}"#, Some(Warn)),
        (r#"{"severityNumber":21,"body":"slow"}"#, Some(Fatal)),
        (r#"{"PRIORITY":"4","MESSAGE":"slow"}"#, Some(Warn)),
        (r#"{"PRIORITY":"6","MESSAGE":"ERROR slow"}"#, Some(Error)),
        (r#"{"PRIORITY":"6","MESSAGE":"{\"level\":60,\"msg\":\"slow\"}"}"#, Some(Fatal)),
        (r#"{"level":50,"pid":7}"#, Some(Error)),
        (r#"{"level":"info","msg":"ticket made","severity":"critical"}"#, Some(Info)),
        (r#"{"msg":"ticket made","priority":1}"#, None),
        ("[2026-01-05 10:00:00,000: ERROR/MainProcess] task failed", Some(Error)),
        ("2026-01-05 10:00:00 UTC [7] LOG:  statement: SELECT ERROR", Some(Info)),
        ("Jan  5 10:00:00 web sshd[7]: Invalid user FATAL from 192.0.2.9", None),
        ("2026-01-05 10:00:00 Invalid user FATAL", None),
        ("2026-01-05 10:00:00 GET /search?level=fatal 200", None),
        ("2026-01-05 10:00:00 battery level=critical", None),
        ("2026-01-05 10:00:00 F1000 has boarded", None),
        ("2026-01-05 10:00:00 the job ended without error", None),
        ("2026-01-05 10:00:00 the state of the job is ERROR", None),
        ("2026-01-05 10:00:00 Alert sent to /var/log/error/x err=nil", None),
    ] {
        let levels: Vec<_> = hear(format!("{line}\n")).kinds.iter().map(|it| it.level).collect();
        assert_eq!(levels, [level], "{line}");
    }
}

#[test]
fn a_measured_level_is_no_level() {
    assert_eq!(hear("time,level\n2026-01-05T10:00:00Z,50\n").kinds, []);
}

#[test]
fn what_plainly_varies_is_masked_at_first_sight() {
    for (message, template) in [
        ("7 --- [exec-3] shop.Orders : took 12ms.", "shop.Orders : took <*>."),
        ("sent to bob@example.org at 10:00:07, Jan 5", "sent to <*> at <*>"),
        ("leased 10.0.0.7:68 to fa:de:3e:00:ab:cd for good", "leased <*> to <*> for good"),
        ("read /a/b?c=d&e=f from [req-7 - default] (cached)", "read <*> from [<*>] (cached)"),
        (r#""GET /a HTTP/1.1" 502 157"#, r#""GET <*>" 502 <*>"#),
        ("disk\u{a0}7\u{3000}is full\0", "disk <*> is full"),
        ("/var/data is full", "<*> is full"),
        (
            "Completed 500 Internal Server Error, sent 500 bytes",
            "Completed 500 Internal Server Error, sent <*> bytes",
        ),
        ("用户123登录失败", "用户<*>登录失败"),
        ("404 12", "<*>"),
    ] {
        assert_eq!(templates(&[message]), [template]);
    }
}

#[test]
fn a_young_kind_is_widened_and_an_established_one_is_not() {
    let young = templates(&["user alice logged in", "user bob logged in", "user eve logged in"]);
    assert_eq!(young[1..], ["user <*> logged in"; 2]);
    let mut messages = vec!["flushed ledger to storage"; 20];
    messages.push("flushed cache to storage");
    assert_eq!(templates(&messages)[19..], messages[19..]);
}

#[test]
fn failures_and_classes_of_status_are_never_merged_away() {
    let messages =
        ["the call succeeded", "the call failed", "done with status 200", "done with status 503"];
    assert_eq!(templates(&messages), messages);
}

#[test]
fn a_crash_without_a_time_is_a_message_but_the_trace_of_an_error_is_not() {
    let log = "2026-01-05 10:00:00 ERROR it broke\nTraceback (most recent call last):\n  File \"a.py\"\n\
               2026-01-05 10:00:01 INFO fine\npanic: no memory\n\ngoroutine 1 [running]:\n";
    let heard: Vec<_> =
        hear(log).kinds.iter().map(|it| format!("{:?} {}", it.level, it.template)).collect();
    assert_eq!(heard, ["Some(Error) it broke", "Some(Info) fine", "Some(Fatal) panic: no memory"]);
}

#[test]
fn random_words_get_one_notice_and_a_recurring_message_is_still_found() {
    let word = |number: u32| {
        (0..5)
            .map(|place| char::from(b'a' + (number >> (4 * place) & 15) as u8))
            .collect::<String>()
    };
    let line = |number| match number {
        2000.. if number % 10 == 0 => "2026-01-05 10:00:00 INFO disk is slow\n".to_owned(),
        _ => format!("2026-01-05 10:00:00 INFO {0} {0}x {0}y\n", word(number)),
    };
    let Heard { kinds, notices } = hear((0..3000).map(line).collect::<String>());
    assert_eq!(notices.iter().filter(|notice| notice.contains("kinds of message")).count(), 1);
    let late: std::collections::BTreeSet<_> =
        kinds[1000..].iter().map(|it| &*it.template).collect();
    assert_eq!(Vec::from_iter(late), ["(other messages)", "disk is slow"]);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 512, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn any_line_has_a_short_template_on_one_line(
        words in prop::collection::vec("[a-f0-9\\[\\]():=./ \t]{1,12}|ERROR|status|503|用|é|\x1b\\[31m", 1..200),
    ) {
        let kinds = hear(format!("2026-01-05 10:00:00 INFO fine\n2026-01-05 10:00:01 WARN {}\n", words.concat())).kinds;
        prop_assert_eq!(kinds.len(), 2);
        prop_assert!((1..=250).contains(&kinds[1].template.len()) && !kinds[1].template.contains('\n'));
    }
}
