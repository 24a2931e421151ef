//! State that is too large for one file: saves that write only a part of it, and kills amid them.

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::Write;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::Duration;

use rustix::fs::{CWD, Mode, OFlags, mkfifoat};
use rustix::process::Signal;

use crate::site::{HEADER, Site};
use crate::support::{Background, finish, wait_until};

const KEYS: usize = 200;
const ONCE: &str = "app.log --key host";

/// Makes the next head that is written to `state` block, by putting a full pipe in its way.
pub(crate) struct Trap(std::path::PathBuf, #[expect(dead_code, reason = "keeps it full")] File);

impl Trap {
    pub(crate) fn set(state: &Path) -> Self {
        let path = state.canonicalize().unwrap().join("checkpoint.draft");
        mkfifoat(CWD, &path, Mode::RWXU).unwrap();
        let flags = OFlags::NONBLOCK.bits() as i32;
        let mut pipe =
            File::options().read(true).write(true).custom_flags(flags).open(&path).unwrap();
        while pipe.write(&[0; 4096]).is_ok() {}
        Self(path, pipe)
    }

    /// Kills `daemon` once it has written a checkpoint's parts, and leaves half a head behind.
    pub(crate) fn kill(self, daemon: Background) {
        wait_until("it writes a head", || {
            let open = fs::read_dir(format!("/proc/{}/fd", daemon.0.id())).unwrap().flatten();
            open.flat_map(|it| fs::read_link(it.path())).any(|path| path == self.0)
        });
        drop(daemon);
        fs::remove_file(&self.0).unwrap();
        fs::write(&self.0, "ODDWSTAT").unwrap();
    }
}

/// Appends records for keys in turn.
fn log(site: &mut Site, count: usize) {
    let header = if site.count == 0 { format!("host,{HEADER}") } else { String::new() };
    let (first, records) = (site.count, site.records(count));
    let keyed = (first..).zip(records.lines()).map(|(at, line)| format!("h{},{line}\n", at % KEYS));
    site.append("app.log", &(header + &keyed.collect::<String>()));
}

/// A site whose state is some megabytes.
fn warm() -> Site {
    let mut site = Site::new(1);
    log(&mut site, 150 * KEYS);
    assert_eq!(site.start(ONCE).exit_code(), Some(0));
    assert!(!parts(&site).is_empty());
    site
}

fn parts(site: &Site) -> BTreeSet<String> {
    let names = fs::read_dir(site.path("state")).unwrap().flatten().map(|it| it.file_name());
    names.flat_map(|name| name.into_string()).filter(|name| name.ends_with(".part")).collect()
}

#[track_caller]
fn assert_goes_on_clean(site: &Site) {
    assert_eq!(site.start(ONCE).exit_code(), Some(0), "{}", site.text("err"));
    assert!(site.text("out") == finish(&mut site.command(ONCE), b"").stdout);
}

#[test]
fn a_few_records_rewrite_no_part() {
    let mut site = warm();
    let before = parts(&site);
    log(&mut site, 10);
    assert_goes_on_clean(&site);
    assert_eq!(parts(&site), before);
}

#[test]
fn a_kill_between_the_parts_and_the_head_changes_no_byte_and_leaves_no_litter() {
    let mut site = warm();
    let daemon = site.start(&format!("--follow {ONCE} --checkpoint-every 1h"));
    log(&mut site, 40 * KEYS);
    site.wait_for_record(site.count);
    let (before, trap) = (parts(&site), Trap::set(&site.path("state")));
    daemon.signal(Signal::HUP);
    trap.kill(daemon);
    let orphans = &parts(&site) - &before;
    assert!(!orphans.is_empty());

    assert_goes_on_clean(&site);
    assert!(parts(&site).is_disjoint(&orphans));
    assert!(!site.text("err").contains("warning"), "{}", site.text("err"));
}

#[test]
fn kills_amid_partial_saves_change_no_byte() {
    let mut site = warm();
    for _ in 0..8 {
        let _killed_when_dropped = site.start(&format!("--follow {ONCE} --checkpoint-every 1ms"));
        let before = parts(&site);
        // A part is there from its first byte on, so many kills land while it is being written.
        while parts(&site).is_subset(&before) {
            log(&mut site, 5 * KEYS);
            site.wait_for_record(site.count);
        }
        std::thread::sleep(Duration::from_micros(site.noise.below(5000) as u64));
    }
    assert_goes_on_clean(&site);
    assert!(!site.text("err").contains("warning"), "{}", site.text("err"));
}

#[test]
fn a_damaged_part_falls_back_to_the_checkpoint_that_does_not_need_it() {
    let mut site = warm();
    let before = parts(&site);
    log(&mut site, 40 * KEYS);
    assert_eq!(site.start(ONCE).exit_code(), Some(0));
    let newest = (&parts(&site) - &before).pop_last().unwrap();
    fs::write(site.path("state").join(newest), "ODDWPART").unwrap();
    assert_goes_on_clean(&site);
    let messages = site.text("err");
    assert!(
        messages.contains("which is cut short") && messages.contains("falling back"),
        "{messages}"
    );
}
