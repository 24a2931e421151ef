//! Following a real VictoriaMetrics, with its default flags.

use super::failures::{now, times_written};
use super::real::node_exporter;
use super::server::{Product, Server};
use crate::site::Site;
use crate::support::{finish, wait_until};

#[test]
#[ignore = "needs victoria-metrics and prometheus-node-exporter"]
fn live_run_equals_replay_with_steps_shorter_than_the_scrape_interval() {
    let (_exporter, target) = node_exporter();
    let jobs = ["first", "second", "third"].map(|name| (name, &*target, "/metrics"));
    let mut server = Server::with_scrape_interval(Product::VictoriaMetrics, &jobs, "4s");
    server.start();
    let since = jiff::Timestamp::now();
    // Both steps wait less than the server's latency offset. The series begin during the run.
    let mut runs = [2000, 200].map(|step_ms| {
        let site = Site::new(0);
        let flags = format!(
            "--prometheus {} --query free=node_memory_MemFree_bytes \
             --query cpu=sum(rate(node_cpu_seconds_total[10s]))by(job) --key job \
             --step {step_ms}ms --since {since} --warmup 32 --checkpoint-every 300ms",
            server.url()
        );
        let daemon = site.start_first(&flags);
        (site, flags, step_ms, Some(daemon))
    });
    for elapsed_ms in [10_000, 20_000] {
        for (site, flags, _, daemon) in &mut runs {
            let expected_time = since.as_millisecond() + elapsed_ms;
            wait_until("steps are read", || times_written(site).last() >= Some(&expected_time));
            drop(daemon.take());
            *daemon = Some(site.start(flags));
        }
    }

    for (site, flags, step_ms, daemon) in runs {
        let expected_time = since.as_millisecond() + 25_000;
        wait_until("steps are read", || times_written(&site).last() >= Some(&expected_time));
        assert_eq!(daemon.unwrap().stop(), Some(0));
        let mut times = times_written(&site);
        times.dedup();
        assert!(times.windows(2).all(|pair| pair[1] - pair[0] == step_ms), "{times:?}");
        let until = jiff::Timestamp::from_millisecond(times[times.len() - 1]).unwrap();
        let replay = finish(&mut site.command(&format!("{flags} --until {until}")), b"");
        let live = site.text("out");
        let difference = live.lines().zip(replay.stdout.lines()).find(|pair| pair.0 != pair.1);
        assert_eq!((difference, live.len()), (None, replay.stdout.len()), "{}", replay.stderr);
        assert!(!replay.stdout.contains(r#""missing":["free""#), "{}", replay.stdout);

        // A run that stops at the present reads no step that the server still withholds.
        let mut command = site.command(&format!("{flags} --until {}", jiff::Timestamp::now()));
        let latest = finish(&mut command, b"").lines().pop().unwrap();
        let latest_time: jiff::Timestamp = latest["time"].as_str().unwrap().parse().unwrap();
        assert!(latest_time.as_millisecond() <= now() - 30_000, "{latest}");
    }
}
