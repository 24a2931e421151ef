//! Pages and scores on public labelled streams, by the method of `docs/developers/quality.md`.
//!
//! With `--nocapture` these print that page's figures. `ODDWATCH_FLAGS` adds flags, such as a seed.

use std::collections::BTreeMap;
use std::io::Read;
use std::ops::Range;

use crate::support::{public_data, run};

const OPERATIONS: [&str; 6] = ["asd", "jumpstarter", "kpi", "mscloud", "nab", "smd"];

/// ROC-AUC and average precision, in percent, with ties sharing their rank.
pub(crate) fn ranking(scores: &[f64], labels: &[bool]) -> [f64; 2] {
    let mut ranked: Vec<_> = scores.iter().zip(labels).collect();
    ranked.sort_by(|left, right| right.0.total_cmp(left.0));
    let (mut hits, mut misses, mut area, mut precision) = (0.0, 0.0, 0.0, 0.0);
    for tied in ranked.chunk_by(|left, right| left.0 == right.0) {
        let new_hits = tied.iter().filter(|(_, label)| **label).count() as f64;
        let new_misses = tied.len() as f64 - new_hits;
        area += new_misses * (hits + new_hits / 2.0);
        (hits, misses) = (hits + new_hits, misses + new_misses);
        precision += new_hits * hits / (hits + misses);
    }
    [100.0 * area / (hits * misses), 100.0 * precision / hits]
}

fn mean<const N: usize>(rows: impl IntoIterator<Item = [f64; N]>) -> [f64; N] {
    let rows: Vec<_> = rows.into_iter().collect();
    std::array::from_fn(|at| rows.iter().map(|row| row[at]).sum::<f64>() / rows.len() as f64)
}

/// What became of one stream. The records before `warmup` do not count.
struct Replay {
    warmup: usize,
    labels: Vec<bool>,
    scores: Vec<f64>,
    outliers: Vec<bool>,
    /// The records from each firing to its end.
    alerts: Vec<Range<usize>>,
}

impl Replay {
    fn new(text: &str, warmup: usize) -> Self {
        let (rows, labels): (Vec<_>, Vec<_>) =
            text.lines().map(|line| line.rsplit_once(',').unwrap()).unzip();
        let flags = std::env::var("ODDWATCH_FLAGS").unwrap_or_default();
        let args = ["run", "--emit", "scores,alerts"].into_iter().chain(flags.split_whitespace());
        let lines = run(&args.collect::<Vec<_>>(), rows.join("\n")).lines();
        let (alerts, records): (Vec<_>, Vec<_>) =
            lines.iter().partition(|it| it["alert"].is_string());
        let edges = alerts.iter().map(|line| line["seq"].as_u64().unwrap() as usize - 1);
        let edges: Vec<_> = edges.chain([records.len()]).collect();
        Self {
            warmup,
            labels: labels[1..].iter().map(|&label| label == "1").collect(),
            scores: records.iter().map(|it| it["score"].as_f64().unwrap_or(f64::MIN)).collect(),
            outliers: records.iter().map(|it| it["outlier"] == true).collect(),
            alerts: edges.chunks(2).filter_map(|pair| Some(pair[0]..*pair.get(1)?)).collect(),
        }
    }

    fn ranking(&self) -> [f64; 2] {
        ranking(&self.scores[self.warmup..], &self.labels[self.warmup..])
    }

    /// Incidents paged, incidents, false alerts, normal records under an alert, and normal records.
    fn counts(&self) -> [f64; 5] {
        let counted = |span: Range<usize>| span.start.max(self.warmup)..span.end;
        let normal = |span| counted(span).filter(|&row| !self.labels[row]).count();
        let (mut is_hit, mut false_alerts) = (vec![false; self.labels.len()], 0);
        for alert in &self.alerts {
            let rows = counted(alert.start.saturating_sub(2)..alert.end);
            let hits = rows.filter(|&row| self.labels[row] && self.outliers[row]);
            let hits = hits.map(|row| is_hit[row] = true).count();
            false_alerts += usize::from(hits == 0 && alert.start >= self.warmup);
        }
        let [paged, incidents] = self.incidents(&is_hit);
        let open = self.alerts.iter().cloned().map(normal).sum();
        [paged, incidents, false_alerts, open, normal(0..self.labels.len())]
            .map(|count| count as f64)
    }

    /// Incidents with an outlier, incidents, false episodes of outliers, and normal records.
    fn flag_counts(&self) -> [f64; 4] {
        let [caught, incidents] = self.incidents(&self.outliers);
        let rows = self.warmup..self.labels.len();
        let flags: Vec<_> = rows.clone().filter(|&row| self.outliers[row]).collect();
        let episodes = flags.chunk_by(|left, right| right - left <= 10);
        let false_episodes = episodes.filter(|rows| rows.iter().all(|&row| !self.labels[row]));
        let normal = rows.filter(|&row| !self.labels[row]);
        [caught, incidents, false_episodes.count(), normal.count()].map(|count| count as f64)
    }

    /// The incidents with a record that `is_hit`, and all of them.
    fn incidents(&self, is_hit: &[bool]) -> [usize; 2] {
        let rows: Vec<_> = (self.warmup..self.labels.len()).collect();
        let runs = rows.chunk_by(|&left, &right| self.labels[left] == self.labels[right]);
        let incidents = runs.filter(|run| self.labels[run[0]]);
        let hit = incidents.clone().filter(|run| run.iter().any(|&row| is_hit[row]));
        [hit.count(), incidents.count()]
    }
}

/// What `replay` makes of the text and the warm-up of each stream in these `folders`, by family.
fn streams<T>(
    folders: &[&str],
    is_wanted: fn(&str) -> bool,
    replay: fn(&str, usize) -> T,
) -> BTreeMap<String, Vec<T>> {
    let mut families = BTreeMap::<_, Vec<_>>::new();
    for folder in folders {
        let index = std::fs::read_to_string(public_data(&format!("{folder}/index.tsv"))).unwrap();
        let mut rows = index.lines().map(|line| line.split('\t').collect::<Vec<_>>());
        let warmup = rows.next().unwrap().iter().position(|&name| name == "warmup").unwrap();
        for cells in rows.filter(|cells| is_wanted(cells[0])) {
            let path = public_data(&format!("{folder}/{}/{}.csv.gz", cells[0], cells[1]));
            let (file, mut text) = (std::fs::File::open(path).unwrap(), String::new());
            flate2::read::GzDecoder::new(file).read_to_string(&mut text).unwrap();
            let replay = replay(&text, cells[warmup].parse().unwrap());
            families.entry(cells[0].to_owned()).or_default().push(replay);
        }
    }
    families
}

// Rounding differs between instruction sets, and moves a few flags. The floors leave room for that.

#[test]
#[ignore = "needs the public streams"]
fn half_of_the_labelled_incidents_page_and_little_else_does() {
    let is_wanted = |family: &str| OPERATIONS.contains(&family);
    let families = streams(&["streams", "more-streams"], is_wanted, Replay::new);
    println!("% paged, false alerts in 10,000 records, % open, average precision");
    let figures @ [paged, false_alerts, open, precision] =
        mean(families.iter().map(|(family, replays)| {
            let [paged, incidents, false_alerts, open, normal] =
                mean(replays.iter().map(Replay::counts));
            let [_, precision] = mean(replays.iter().map(Replay::ranking));
            let figures = [
                1e2 * paged / incidents,
                1e4 * false_alerts / normal,
                1e2 * open / normal,
                precision,
            ];
            println!("{family}: {figures:.1?}");
            figures
        }));
    println!("mean: {figures:.2?}");
    assert!(paged >= 49.0 && false_alerts <= 2.4 && open <= 3.6 && precision >= 43.5);
}

#[test]
#[ignore = "needs the public streams"]
fn scores_rank_the_labelled_records_high() {
    let families = streams(&["streams"], |_| true, Replay::new);
    println!("ROC-AUC, average precision");
    let figures @ [roc_auc, precision] = mean(families.iter().map(|(family, replays)| {
        let figures = mean(replays.iter().map(Replay::ranking));
        println!("{family}: {figures:.1?}");
        figures
    }));
    println!("mean: {figures:.1?}");
    let [caught, false_episodes] = mean(["smd", "asd", "mscloud", "nab"].map(|family| {
        let [caught, incidents, episodes, normal] =
            mean(families[family].iter().map(Replay::flag_counts));
        [1e2 * caught / incidents, 1e4 * episodes / normal]
    }));
    let [flagged, anomalies, ..] = families["hdfs"][0].flag_counts();
    println!("{caught:.1}% caught at {false_episodes:.1}; hdfs: {flagged} of {anomalies}");
    assert!(roc_auc >= 85.0 && precision >= 61.0);
    assert!(caught >= 64.0 && false_episodes <= 8.2);
    assert!(flagged / anomalies >= 0.35);
}

/// The records for which an alert is open, after a stream's second half is raised by ten of its
/// first half's deviations. `None` if none fires, or if the stream ends first.
fn length_of_a_shift(text: &str, _warmup: usize) -> Option<usize> {
    let rows = text.lines().skip(1).map(|line| line.split(',').collect::<Vec<_>>());
    let rows: Vec<_> = rows.map(|cells| (cells[0], cells[1].parse::<f64>().unwrap())).collect();
    let half = rows.len() / 2;
    let [centre, square] = mean(rows[..half].iter().map(|&(_, value)| [value, value * value]));
    let shift = |row| if row < half { 0.0 } else { 10.0 * (square - centre * centre).sqrt() };
    let lines = (0..).zip(&rows).map(|(row, (time, it))| format!("{time},{},0\n", it + shift(row)));
    let replay = Replay::new(&format!("time,value,label\n{}", lines.collect::<String>()), 0);
    let alert = replay.alerts.iter().find(|alert| alert.contains(&(half + 10)))?;
    (alert.end < rows.len()).then(|| alert.end - half)
}

#[test]
#[ignore = "needs the public streams"]
fn a_lasting_shift_is_learnt() {
    let families = streams(&["streams"], |family| family == "nab", length_of_a_shift);
    let mut lengths: Vec<_> = families["nab"].iter().flatten().copied().collect();
    lengths.sort_unstable();
    println!("records of {} shifts among {}: {lengths:?}", lengths.len(), families["nab"].len());
    assert!(lengths.len() >= 15 && (256..1000).contains(&lengths[lengths.len() / 2]));
}
