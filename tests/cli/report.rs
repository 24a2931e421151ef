//! The page that `oddwatch backtest --report` writes.

use std::fmt::Write;
use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::json;

use crate::support::{Noise, finish, run};

/// Returns where the report of `input` is.
fn report(folder: &Path, input: &str, flags: &[&str]) -> PathBuf {
    let (file, page) = (folder.join("<b id=file>&lt;.log"), folder.join("report.html"));
    fs::write(&file, input).unwrap();
    let paths = [file.to_str().unwrap(), "--report", page.to_str().unwrap()];
    let finished = run(&[&["backtest", "--window", "128"], &paths[..], flags].concat(), "");
    assert_eq!(finished.code, Some(0), "{}", finished.stderr);
    assert!(!finished.stdout.contains('\x1b'), "the summary can drive a terminal");
    page
}

fn html(input: &str, flags: &[&str]) -> String {
    let folder = tempfile::tempdir().unwrap();
    fs::read_to_string(report(folder.path(), input, flags)).unwrap()
}

/// The data of the first path of a `class`.
fn path<'a>(html: &'a str, class: &str) -> &'a str {
    html.split(&format!("<path class={class} d=\"")).nth(1).unwrap().split('"').next().unwrap()
}

#[test]
fn a_long_history_makes_a_small_page_that_keeps_lone_peaks() {
    let (mut noise, mut input) = (Noise(1), String::from("x\n"));
    for row in 0..100_000 {
        let spike = if [20_001, 50_077, 99_999].contains(&row) { 60.0 } else { 0.0 };
        writeln!(input, "{:.3}", noise.uniform() + spike).unwrap();
    }
    let html = html(&input, &["--context", "off"]);
    assert!(html.len() < 40_000, "{} bytes", html.len());
    let peaks =
        path(&html, "outliers").split('M').skip(1).map(|line| line.split(' ').next().unwrap());
    assert_eq!(peaks.collect::<Vec<_>>(), ["200", "500", "999"]);
    for outside in ["<script", "<link", "src=", "url(", "@import", "://"] {
        assert!(!html.contains(outside), "{outside}");
    }
}

#[test]
fn many_keys_each_get_a_row_and_the_troubled_one_is_first() {
    let (mut noise, mut input) = (Noise(1), String::from("host,x\n"));
    for (step, host) in (0..40).flat_map(|step| (0..1000).map(move |host| (step, host))) {
        let spike = if host == 777 && step >= 37 { 1000.0 } else { 0.0 };
        writeln!(input, "h{host},{:.3}", noise.uniform() + spike).unwrap();
    }
    let html = html(&input, &["--key", "host", "--warmup", "32", "--alert-after", "0"]);
    assert!(html.len() < 250_000, "{} bytes", html.len());
    let keys: Vec<_> = html.split("<tr><td>h").skip(1).collect();
    assert!(keys.len() == 1000 && keys[0].starts_with("777<"));
}

const FEATURE: &str = "<img id=feature src=x onerror=\"document.title='run'\">";
const KEY: &str = "'\"></td></svg><script id=key>document.title='run'</script>";
const LABEL: &str = "</style><i id=label>&amp;";
const NOTE: &str = "</samp><!--<iframe id=sample>";

#[test]
#[ignore = "needs chromium"]
fn hostile_names_keys_and_lines_stay_text_in_a_browser() {
    // Enough to fill every kind of row: 110 keys with an incident each, and 60 that share one.
    let (mut noise, mut input) = (Noise(1), String::new());
    for (step, host) in (0..80).flat_map(|step| (0..170).map(move |host| (step, host))) {
        let value = noise.uniform() + if step >= 70 { 1000.0 } else { 0.0 };
        let feature = format!("{FEATURE}{}", host.min(110));
        let line = json!({ feature: value, "host": format!("{KEY}{host}\x1b[2J"), "note": NOTE, LABEL: step >= 70 });
        writeln!(input, "{line}").unwrap();
    }
    let folder = tempfile::tempdir().unwrap();
    let page =
        report(folder.path(), &input, &["--key", "host", "--label", LABEL, "--alert-after", "0"]);

    // The page's own policy would hide a failure to escape, so a probe takes its place.
    let html = fs::read_to_string(&page).unwrap();
    let policy = html.lines().find(|line| line.contains("Content-Security-Policy")).unwrap();
    let probe = "<script id=probe>onload = () => document.documentElement.textContent = JSON.stringify({
        title: document.title, text: document.body.textContent, pin: document.querySelector('a.pin').title,
        ids: [...document.querySelectorAll('[id]:not(article)')].map(element => element.id)})</script>";
    fs::write(&page, html.replace(policy, probe)).unwrap();
    let mut chromium = Command::new("chromium");
    chromium.args(["--headless", "--disable-background-networking", "--dump-dom"]);
    chromium.args(rustix::process::geteuid().is_root().then_some("--no-sandbox"));
    chromium.arg(format!("--user-data-dir={}", folder.path().join("profile").display()));
    let browser = finish(chromium.arg(format!("file://{}", page.display())), b"");
    let dump = &browser.stdout
        [browser.stdout.find('{').expect(&browser.stderr)..=browser.stdout.rfind('}').unwrap()];
    let unescaped = dump.replace("&lt;", "<").replace("&gt;", ">").replace("&amp;", "&");
    let seen: serde_json::Value = serde_json::from_str(&unescaped).expect("the probe did not run");

    assert_eq!(seen["ids"], json!(["probe"]));
    assert_eq!(seen["title"], "Backtest: 111 incidents from 170 alerts in 13,600 records");
    assert!(seen["pin"].as_str().unwrap().contains(FEATURE));
    let text = seen["text"].as_str().unwrap();
    for (hostile, least) in
        [(FEATURE, 110), (KEY, 280), (NOTE, 100), (LABEL, 1), ("<b id=file>&lt;.log", 1)]
    {
        assert!(text.matches(hostile).count() >= least, "{hostile}");
    }
}
