//! `--query node`: what is worth watching among node_exporter's metrics.

use std::time::Duration;

use super::{Query, format_label_list};
use crate::detect::Direction::{self, Both, Up};
use crate::detect::FeatureRule;

pub(super) const NAME: &str = "node";
/// Unless `--key` names other labels.
pub(super) const KEY: &str = "instance";

/// A rate needs two samples, and by default Prometheus scrapes once a minute.
const SHORTEST_RANGE: Duration = Duration::from_secs(150);

/// File systems that are in memory or always full.
const DISKS: &str = r#"{fstype!~"tmpfs|ramfs|squashfs|iso9660|erofs|nsfs|fuse.lxcfs"}"#;
/// Interfaces whose traffic stays in the machine, or is counted on another too.
const LINKS: &str = r#"{device!~"lo|(veth|docker|br-|virbr|cni|flannel|cali|lxc|tap).*"}"#;

/// Each feature's name, the changes that matter, the least of them, and its query.
#[rustfmt::skip]
const FEATURES: [(&str, Direction, f64, &str); 10] = [
    ("cpu", Up, 0.1,
     r#"sum $by (rate(node_cpu_seconds_total{mode!~"idle|iowait"}$range)) / sum $by (rate(node_cpu_seconds_total$range))"#),
    ("iowait", Up, 0.1,
     r#"sum $by (rate(node_cpu_seconds_total{mode="iowait"}$range)) / sum $by (rate(node_cpu_seconds_total$range))"#),
    ("load", Up, 0.5,
     r#"sum $by (node_load1) / count $by (node_cpu_seconds_total{mode="idle"})"#),
    ("memory", Up, 0.05,
     "max $by (1 - node_memory_MemAvailable_bytes / node_memory_MemTotal_bytes)"),
    ("disk_used", Up, 0.02,
     "max $by (1 - node_filesystem_avail_bytes$disks / node_filesystem_size_bytes)"),
    ("disk_busy", Up, 0.2,
     "max $by (rate(node_disk_io_time_seconds_total$range))"),
    ("disk_bytes", Up, 2e7,
     "max $by (rate(node_disk_read_bytes_total$range) + rate(node_disk_written_bytes_total$range))"),
    ("network_in", Both, 1e6,
     "sum $by (rate(node_network_receive_bytes_total$links$range))"),
    ("network_out", Both, 1e6,
     "sum $by (rate(node_network_transmit_bytes_total$links$range))"),
    ("network_errors", Up, 1.0,
     "sum $by (rate(node_network_receive_errs_total$links$range) + rate(node_network_transmit_errs_total$range))"),
];

/// Each gives one series for each value of the `labels`.
pub(super) fn queries(labels: &[String], step: Duration) -> Vec<Query> {
    let range = format!("[{}s]", step.max(SHORTEST_RANGE).as_secs());
    let render = |template: &str, label_list: &str| {
        let by = format!("by ({label_list})");
        let parts = [("$range", &*range), ("$disks", DISKS), ("$links", LINKS), ("$by", &by)];
        parts.iter().fold(template.to_owned(), |text, (mark, part)| text.replace(mark, part))
    };
    let quoted_labels = format_label_list(labels);
    let unquoted_labels = Some(labels.join(", ")).filter(|list| *list != quoted_labels);
    let query = |(name, direction, min_change, template): (&str, _, _, &str)| Query {
        name: name.to_owned(),
        promql: render(template, &quoted_labels),
        fallback_promql: unquoted_labels.as_ref().map(|list| render(template, list)),
        rule: Some(FeatureRule { direction, min_change }),
    };
    FEATURES.map(query).into()
}
