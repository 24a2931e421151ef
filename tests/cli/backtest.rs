//! `oddwatch backtest`: that it says what `run` does, and touches nothing else.

use std::fs;
use std::io::{ErrorKind, Write};
use std::net::TcpListener;
use std::ops::Range;
use std::path::Path;
use std::process::{Command, Stdio};

use flate2::{Compression, write::GzEncoder};
use serde_json::{Value, json};

use crate::support::{Background, Finished, Noise, finish, json_lines, oddwatch, wait_until};

/// 2026-01-05T00:00:00Z.
const START: usize = 1_767_571_200;
const HEADER: &str = "time,host,cpu,lag,incident\n";

/// Synthetic lines for the `hosts`, one every ten minutes. In an incident, `cpu` is so much higher.
fn lines(steps: usize, hosts: &[&str], incidents: &[(&str, Range<usize>, f64)]) -> Vec<String> {
    let (mut noise, mut lines) = (Noise(1), Vec::new());
    for step in 0..steps {
        for host in hosts {
            let incident =
                incidents.iter().find(|(at, steps, _)| at == host && steps.contains(&step));
            let cpu = 50.0 + noise.normal() + incident.map_or(0.0, |incident| incident.2);
            let (time, lag) = (START + 600 * step, 10.0 + noise.normal());
            lines.push(format!(
                "{time},{host},{cpu:.3},{lag:.3},{}\n",
                u8::from(incident.is_some())
            ));
        }
    }
    lines
}

/// Two weeks of two hosts, with incidents of many sizes.
fn fortnight() -> Vec<String> {
    let incidents = [
        ("a", 400..420, 30.0),
        ("b", 700..712, 5.0),
        ("a", 1100..1130, -60.0),
        ("b", 1500..1510, 40.0),
        ("a", 1800..1820, 4.0),
    ];
    lines(2016, &["a", "b"], &incidents)
}

fn table(lines: &[String]) -> String {
    HEADER.to_owned() + &lines.concat()
}

/// A folder to run commands in, with small windows to keep them quick.
struct Desk(tempfile::TempDir);

impl Desk {
    fn with(lines: &[String]) -> Self {
        let desk = Self(tempfile::tempdir().unwrap());
        desk.write("m.csv", table(lines));
        desk
    }

    fn path(&self) -> &Path {
        self.0.path()
    }

    fn write(&self, name: &str, content: impl AsRef<[u8]>) {
        fs::write(self.path().join(name), content).unwrap();
    }

    fn command(&self, words: &str) -> Command {
        let mut command = oddwatch();
        command.current_dir(self.path()).args(words.split(' ')).args(["--window", "128"]);
        command
    }

    fn run(&self, words: &str) -> Finished {
        finish(&mut self.command(words), b"")
    }

    fn backtest(&self, words: &str) -> Value {
        self.run(&format!("backtest --json {words}")).lines().remove(0)
    }

    /// The alert lines of `run`.
    fn alerts(&self, words: &str) -> Vec<Value> {
        self.run(&format!("run --emit alerts {words}")).lines()
    }
}

/// The alert lines that a backtest says `run` would write.
fn alert_lines(backtest: &Value) -> Vec<Value> {
    let mut lines = Vec::new();
    for mut alert in backtest["alerts"].as_array().unwrap().iter().cloned() {
        let fields = alert.as_object_mut().unwrap();
        fields.remove("peak");
        lines.extend(fields.remove("resolved").into_iter().chain([alert]));
    }
    lines.sort_by_key(|line| line["seq"].as_u64());
    lines
}

fn pages(lines: &[Value]) -> usize {
    lines.iter().filter(|line| line["alert"] == "firing").count()
}

#[test]
fn rotated_files_give_the_alerts_that_run_gives() {
    let lines = fortnight();
    let desk = Desk::with(&lines);
    let mut packed = GzEncoder::new(Vec::new(), Compression::fast());
    packed.write_all(table(&lines[..1000]).as_bytes()).unwrap();
    desk.write("app.csv.10.gz", packed.finish().unwrap());
    desk.write("app.csv.2", table(&lines[1000..2500]));
    desk.write("app.csv", table(&lines[2500..]) + "broken\n");

    let backtest = desk.backtest("app.csv* --key host --ignore incident");
    let expected = desk.alerts("m.csv --key host --ignore incident");
    assert!(pages(&expected) >= 2);
    assert_eq!(alert_lines(&backtest), expected);
    let counts = ["records", "rejected", "keys", "seconds"].map(|name| backtest[name].as_f64());
    assert_eq!(counts, [4032.0, 1.0, 2.0, 14.0 * 86_400.0].map(Some));

    // Where names do not tell the order, the times do.
    desk.write("part-jan.csv", table(&lines[..3000]));
    desk.write("part-feb.csv", table(&lines[3000..]));
    assert_eq!(alert_lines(&desk.backtest("part-*.csv --key host --ignore incident")), expected);

    let summary = desk.run("backtest app.csv* --key host --ignore incident").stdout;
    let headline = format!("{0} incidents from {0} alerts in 14 days", pages(&expected));
    assert!(summary.starts_with(&headline), "{summary}");
    assert!(summary.contains("2026-01-07 18:40:00  a"), "{summary}");
}

#[test]
fn run_with_the_budgets_line_pages_exactly_so_and_a_lower_threshold_more() {
    let desk = Desk::with(&fortnight());
    let plain = "key = 'host'\nignore = 'incident'\n";
    for (budget, allowed, rules) in
        [("1/week", 2, ""), ("1/day", 14, ""), ("1/week", 2, "[feature.cpu]\ndirection = 'up'")]
    {
        desk.write("before.toml", format!("{plain}{rules}"));
        let backtest = desk.backtest(&format!("m.csv -c before.toml --budget {budget}"));
        assert_eq!(backtest["budget"]["allowed"], allowed);
        let line = backtest["budget"]["config"].as_str().unwrap();
        desk.write("after.toml", format!("{plain}{line}\n{rules}"));
        let alerts = desk.alerts("m.csv -c after.toml");
        assert_eq!(alert_lines(&backtest), alerts);
        assert!((1..=allowed).contains(&pages(&alerts)));
        let found = backtest["threshold"].as_f64().unwrap();
        let lower = found - if found > 100.0 { 1.0 } else { 0.01 };
        assert!(
            pages(&desk.alerts(&format!("m.csv -c after.toml --threshold {lower:.2}"))) > allowed
        );
    }
}

#[test]
fn a_budget_works_on_a_pipe() {
    let (lines, flags) = (fortnight(), "--key host --ignore incident --budget 1/week");
    let desk = Desk::with(&lines);
    let piped =
        finish(&mut desk.command(&format!("backtest --json - {flags}")), table(&lines).as_bytes());
    assert_eq!(piped.lines(), [desk.backtest(&format!("m.csv {flags}"))]);
}

#[test]
fn labels_grade_the_alerts_and_the_scores() {
    // Caught, too brief for two outliers in three, invisible, in warm-up, and not labelled.
    let incidents = [
        ("a", 400..420, 40.0),
        ("a", 900..901, 40.0),
        ("a", 1200..1210, 0.0),
        ("a", 5..8, 0.0),
        ("a", 1500..1510, -40.0),
    ];
    let mut lines = lines(1700, &["a"], &incidents);
    lines[1500..1510].iter_mut().for_each(|line| *line = line.replace(",1\n", ",0\n"));
    let desk = Desk::with(&lines);
    let grades = desk.backtest("m.csv --label incident --context off")["labels"].take();
    let counts = ["incidents", "incidents_unscored", "caught", "flagged", "false_alerts"];
    assert_eq!(counts.map(|name| grades[name].as_u64()), [3, 1, 1, 2, 1].map(Some));
    assert_eq!(grades["delay_records"], json!({"median": 1.0, "max": 1.0}));
    assert_eq!(grades["delay_seconds"]["max"], 600.0);

    let signed = table(&lines).replace(",1\n", ",-1\n").replace(",0\n", ",+1\n");
    desk.write("signed.csv", signed);
    assert_eq!(desk.backtest("signed.csv --label incident --context off")["labels"], grades);

    // ROC-AUC by its definition, from the scores of `run`.
    let scores = desk.run("run m.csv --ignore incident --context off").lines();
    let of = |label| {
        let kind = scores.iter().zip(&lines).filter(move |(_, line)| line.ends_with(label));
        kind.filter_map(|(line, _)| line["score"].as_f64())
    };
    let pairs = of(",1\n").flat_map(|odd| {
        of(",0\n").map(move |usual| f64::from(odd.total_cmp(&usual) as i8 + 1) / 2.0)
    });
    let expected = pairs.clone().sum::<f64>() / pairs.count() as f64;
    assert!((grades["roc_auc"].as_f64().unwrap() - expected).abs() < 1e-12);
}

#[test]
fn it_says_when_a_z_score_does_as_well_and_only_then() {
    let desk = Desk::with(&lines(800, &["a"], &[("a", 500..520, 40.0)]));
    let summary = desk.run("backtest m.csv --label incident").stdout;
    assert!(summary.contains("A plain robust z-score does as well"), "{summary}");

    // Two features that move together come apart, each within its usual range.
    let mut noise = Noise(2);
    let row = |step| {
        let (level, is_odd) =
            (if noise.uniform() < 0.5 { -1.0 } else { 1.0 }, (500..520).contains(&step));
        let other = if is_odd { -level } else { level };
        format!(
            "{:.3},{:.3},{is_odd}\n",
            level + 0.1 * noise.normal(),
            other + 0.1 * noise.normal()
        )
    };
    desk.write("pairs.csv", "x,y,odd\n".to_owned() + &(0..800).map(row).collect::<String>());
    assert_eq!(desk.backtest("pairs.csv --label odd")["labels"]["robust_z"]["does_as_well"], false);
}

#[test]
fn a_daemon_goes_on_from_the_state_as_if_it_had_seen_the_history() {
    let lines = fortnight();
    // The history ends in the middle of a bucket, and the daemon is not told of the label.
    for flags in ["--key host", "--key host --bucket 30m"] {
        let desk = Desk::with(&lines);
        let whole = desk.run(&format!("run m.csv --ignore incident {flags}")).lines();
        desk.write("old.csv", table(&lines[..2000]));
        desk.write("new.csv", table(&lines[2000..]));
        desk.backtest(&format!("old.csv --label incident --state state {flags}"));
        let rest = desk.run(&format!("run new.csv --state state {flags}")).lines();
        assert!(rest[0]["score"].is_f64() && rest.len() < whole.len());
        assert_eq!(rest, whole[whole.len() - rest.len()..]);
    }
}

#[test]
fn following_the_same_log_learns_nothing_twice_and_pages_nobody_for_history() {
    // An alert is open when the history ends, and the incident is over with it.
    let lines = lines(1100, &["a"], &[("a", 400..420, 40.0), ("a", 990..1000, -40.0)]);
    let desk = Desk::with(&lines);
    let whole = desk.run("run m.csv --ignore incident --context off").lines();
    desk.write("app.csv.1", table(&lines[..600]));
    desk.write("app.csv", table(&lines[600..1000]));
    let flags = "--ignore incident --context off --state state";
    let backtest = desk.backtest(&format!("app.csv* {flags}"));
    assert!(backtest["alerts"][0]["resolved"].is_object() && backtest["alerts"][1].is_object());
    assert!(backtest["alerts"][1]["resolved"].is_null());

    desk.write("app.csv", table(&lines[600..]));
    let mut follow = desk.command(&format!("run -f app.csv* --emit scores,alerts -o out {flags}"));
    let daemon = Background::start(follow.stderr(Stdio::null()));
    let output = || fs::read_to_string(desk.path().join("out")).unwrap_or_default();
    wait_until("the new records are scored", || output().contains("\"seq\":1100,"));
    assert_eq!(daemon.stop(), Some(0));
    assert_eq!(json_lines(&output()), whole[1000..]);

    let again = desk.run(&format!("backtest app.csv {flags}"));
    assert!(
        again.code == Some(2) && again.stderr.contains("already holds a checkpoint"),
        "{again:?}"
    );
}

#[test]
fn a_production_configuration_is_left_alone() {
    // Without times, every alert would be news.
    let untimed: Vec<_> =
        fortnight().iter().map(|line| line.split_once(',').unwrap().1.to_owned()).collect();
    let desk = Desk::with(&[]);
    desk.write("m.csv", "host,cpu,lag,label\n".to_owned() + &untimed.concat());
    let taken = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = taken.local_addr().unwrap();
    let config = format!(
        "input = 'm.csv'\nkey = 'host'\nfollow = true\nfrom = 'end'\noutput = 'out'\nstats = 'stats'\nstate = 'state'\n\
         listen = '{address}'\nalertmanager = 'http://{address}'\nwebhook = 'http://{address}'\nwebhook-credentials = 'unreadable'"
    );
    desk.write("production.toml", config);
    assert!(pages(&alert_lines(&desk.backtest("-c production.toml"))) >= 2);
    assert_eq!(fs::read_dir(desk.path()).unwrap().count(), 2);
    taken.set_nonblocking(true).unwrap();
    assert_eq!(taken.accept().unwrap_err().kind(), ErrorKind::WouldBlock);
}

#[test]
fn mistakes_are_named() {
    let desk = Desk::with(&lines(100, &["a"], &[]));
    desk.write("untimed.csv", crate::support::csv(&Noise(1).rows(300, 2)));
    desk.write("short.csv", table(&lines(9, &["a"], &[])));
    for (words, code, expected) in [
        ("backtest", 2, "needs the files"),
        ("backtest m.csv --budget 2", 2, "such as 2/week"),
        ("backtest untimed.csv --budget 2/week", 2, "2/10000records"),
        ("backtest m.csv --label incdent", 2, "`incdent`"),
        ("backtest --report untimed.csv m.csv", 2, "not replacing"),
        ("backtest m.csv --report absent/r.html", 2, "does not exist"),
        ("backtest absent.csv", 1, "absent.csv"),
        ("backtest short.csv --budget 2/week", 1, "after 9 of 64 records"),
        ("backtest m.csv --budget 2/week", 1, "past --alert-after"),
        ("backtest untimed.csv --budget 2/10000records", 0, "too short for one incident"),
        ("backtest m.csv --label cpu --features cpu,lag", 2, "both the --label"),
        ("backtest short.csv --report r.html", 0, "after 9 of 64 records"),
        ("backtest m.csv m.csv", 0, "time goes far back"),
    ] {
        let finished = desk.run(words);
        assert!(
            finished.code == Some(code) && finished.stderr.contains(expected),
            "{words}: {finished:?}"
        );
    }
}

#[test]
fn a_configuration_from_a_pipe_is_obeyed() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("in.csv"), HEADER.to_owned() + &fortnight().concat()).unwrap();
    let mut command = oddwatch();
    command.current_dir(folder.path()).args(["backtest", "in.csv", "--config", "/dev/stdin"]);
    let outcome = finish(&mut command, b"threshold = 500");
    assert!(outcome.stdout.contains("at threshold 500"), "{outcome:?}");
}
