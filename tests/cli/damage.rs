//! Damage to a part that both checkpoints need.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Command;

use serde_json::Value;

use crate::receivers::Receiver;
use crate::site::Site;
use crate::support::{Finished, finish, json_lines};

const KEY_COUNT: usize = 200;
const ARGS: &str = "app.log --key host --state state";

/// Appends `round_count` records of each key, with `shift` added to their latency.
fn append_rounds(site: &mut Site, round_count: usize, shift: f64) {
    let mut text = String::from(if site.count == 0 { "host,cpu,latency\n" } else { "" });
    for index in 0..round_count * KEY_COUNT {
        let cpu = site.noise.normal();
        let latency = site.noise.normal() + shift;
        text += &format!("h{},{cpu:.5},{latency:.5}\n", index % KEY_COUNT);
    }
    site.count += round_count * KEY_COUNT;
    site.append("app.log", &text);
}

#[track_caller]
fn run_once(site: &Site, flags: &str) -> Finished {
    let finished = finish(&mut site.command(&format!("{ARGS} {flags}")), b"");
    assert_eq!(finished.code, Some(0), "{}", finished.stderr);
    finished
}

/// A site in which every key has an open alert, and whose checkpoints share all their parts. Also
/// returns the standard output so far.
fn create_site(flags: &str) -> (Site, String) {
    let mut site = Site::new(1);
    append_rounds(&mut site, 150, 0.0);
    append_rounds(&mut site, 3, 60.0);
    let output = run_once(&site, flags).stdout + &run_once(&site, flags).stdout;
    (site, output)
}

fn read_state_files(site: &Site) -> BTreeMap<String, Vec<u8>> {
    let entries = fs::read_dir(site.path("state")).unwrap().flatten();
    entries
        .map(|entry| (entry.file_name().into_string().unwrap(), fs::read(entry.path()).unwrap()))
        .collect()
}

/// The keys that the warnings in `messages` name as lost.
pub(crate) fn parse_lost_keys(messages: &str) -> BTreeSet<String> {
    let lists = messages.lines().filter_map(|line| Some(line.split_once("warm up again: ")?.1));
    lists.flat_map(|list| list.split(", ")).map(|name| name.trim_matches('`').to_owned()).collect()
}

/// The keys whose score lines differ between two outputs that have the same records.
#[track_caller]
fn find_changed_keys(actual: &[Value], expected: &[Value]) -> BTreeSet<String> {
    let is_score = |line: &&Value| line["alert"].is_null();
    let [actual, expected] =
        [actual, expected].map(|lines| Vec::from_iter(lines.iter().filter(is_score)));
    assert!(actual.iter().map(|line| &line["seq"]).eq(expected.iter().map(|line| &line["seq"])));
    let changed = actual.iter().zip(expected).filter(|(actual, expected)| *actual != expected);
    changed.map(|(line, _)| line["key"].as_str().unwrap().to_owned()).collect()
}

#[track_caller]
fn assert_alerts_alternate(lines: &[Value]) -> BTreeSet<&str> {
    let mut firing_keys = BTreeSet::new();
    for line in lines.iter().filter(|line| line["alert"].is_string()) {
        let key = line["key"].as_str().unwrap();
        let is_change = match line["alert"] == "firing" {
            true => firing_keys.insert(key),
            false => firing_keys.remove(key),
        };
        assert!(is_change, "{line}");
    }
    firing_keys
}

#[test]
fn a_flipped_bit_in_a_shared_part_changes_no_byte() {
    let (mut site, _) = create_site("--output out");
    let mut part = fs::read(site.path("state/checkpoint.1.part")).unwrap();
    let offset = site.noise.below(part.len());
    part[offset] ^= 0x10;
    fs::write(site.path("state/checkpoint.1.part"), &part).unwrap();
    append_rounds(&mut site, 5, 0.0);
    let messages = run_once(&site, "--output out").stderr;
    assert!(messages.contains("corrected a flipped bit in"), "{messages}");
    assert!(site.text("out") == finish(&mut site.command("app.log --key host"), b"").stdout);
    assert!(read_state_files(&site)["checkpoint.1.part.damaged"] == part);
}

#[test]
fn wider_damage_loses_only_the_named_keys_and_repeats_no_line() {
    type Damage = fn(Vec<u8>) -> Option<Vec<u8>>;
    let overwrite: Damage = |mut part| {
        let middle = part.len() / 2;
        part[middle..middle + 4096].fill(0xaa);
        Some(part)
    };
    let truncate: Damage = |part| Some(part[..part.len() / 3].to_vec());
    for (damage, flags, max_lost_keys) in [
        (overwrite, "--output out", 4),
        (truncate, "", KEY_COUNT),
        (|_| None, "--output out", KEY_COUNT),
    ] {
        let (mut site, mut output) = create_site(flags);
        let path = site.path("state/checkpoint.1.part");
        let damaged_part = damage(fs::read(&path).unwrap());
        match &damaged_part {
            Some(bytes) => fs::write(&path, bytes).unwrap(),
            None => fs::remove_file(&path).unwrap(),
        }
        append_rounds(&mut site, 50, 0.0);
        let recovery = run_once(&site, flags);
        output += &recovery.stdout;
        for _ in 0..2 {
            append_rounds(&mut site, 30, 0.0);
            let later = run_once(&site, flags);
            assert!(!later.stderr.contains("damaged"), "{}", later.stderr);
            output += &later.stdout;
        }

        let lines = json_lines(&(output + &site.text("out")));
        let expected = finish(&mut site.command("app.log --key host"), b"").lines();
        let lost_keys = parse_lost_keys(&recovery.stderr);
        assert!((1..=max_lost_keys).contains(&lost_keys.len()), "{}", recovery.stderr);
        assert_eq!(find_changed_keys(&lines, &expected), lost_keys);
        assert_alerts_alternate(&lines);
        assert!(read_state_files(&site).remove("checkpoint.1.part.damaged") == damaged_part);
    }
}

#[test]
fn the_open_alerts_of_lost_keys_resolve_at_the_receiver() {
    let receiver = Receiver::start();
    let flags = format!("--output out --webhook {}", receiver.url());
    let (mut site, _) = create_site(&flags);
    let open_alert_count = assert_alerts_alternate(&json_lines(&site.text("out"))).len();
    assert!(open_alert_count > KEY_COUNT / 2, "{open_alert_count}");
    for name in read_state_files(&site).keys().filter(|name| name.ends_with(".part")) {
        fs::remove_file(site.path("state").join(name)).unwrap();
    }
    append_rounds(&mut site, 100, 0.0);
    let daemon = site.start(&format!("--follow app.log --key host --webhook {}", receiver.url()));
    site.wait_for_record(site.count);
    crate::support::wait_until("every alert line is delivered", || {
        receiver.accepted().len() >= site.text("out").matches("{\"alert\"").count()
    });
    assert_eq!(daemon.stop(), Some(0));
    assert_eq!(assert_alerts_alternate(&json_lines(&site.text("out"))), BTreeSet::new());
    assert_eq!(assert_alerts_alternate(&receiver.accepted()), BTreeSet::new());
}

#[test]
fn a_fresh_start_keeps_the_parts_of_the_damaged_checkpoints() {
    let (site, _) = create_site("");
    let mut parts = read_state_files(&site);
    parts.retain(|name, _| name.ends_with(".part"));
    for round in 0..2 {
        for name in ["state/checkpoint", "state/checkpoint.previous"] {
            fs::write(site.path(name), format!("damage {round}")).unwrap();
        }
        assert!(run_once(&site, "").stderr.contains("starting afresh"));
    }
    let files = read_state_files(&site);
    assert!(parts.iter().all(|(name, bytes)| files.get(name) == Some(bytes)));
    assert_eq!(files["checkpoint.damaged"], b"damage 0");
    assert_eq!(files["checkpoint.damaged.2"], b"damage 1");
}

#[test]
fn checkpoint_files_are_private_whatever_the_umask_and_their_old_mode() {
    let (mut site, _) = create_site("");
    site.append("state/checkpoint.draft", "left by a kill");
    site.append("state/checkpoint.previous.damaged", "left by an older release");
    site.append("state/notes.txt", "not ours");
    for name in read_state_files(&site).keys() {
        let path = site.path("state").join(name);
        fs::set_permissions(path, fs::Permissions::from_mode(0o644)).unwrap();
    }
    site.append("state/checkpoint.1.part", "damage");
    append_rounds(&mut site, 40, 0.0);
    let oddwatch = site.command(ARGS);
    let mut permissive = Command::new("sh");
    permissive.current_dir(site.path("")).args(["-c", "umask 0; exec \"$@\"", "sh"]);
    permissive.arg(oddwatch.get_program()).args(oddwatch.get_args());
    assert_eq!(finish(&mut permissive, b"").code, Some(0));
    for name in read_state_files(&site).keys() {
        let mode = fs::metadata(site.path("state").join(name)).unwrap().permissions().mode();
        assert_eq!(mode & 0o777, if name == "notes.txt" { 0o644 } else { 0o600 }, "{name}");
    }
}
