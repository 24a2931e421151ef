//! `oddwatch train`: fit one model to a whole input.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Instant;

use anyhow::Result;
use serde::Serialize;

use super::fitting::{FitArgs, gamma_of, signs};
use crate::config::{ConfigError, finite};
use crate::fit::{Task, Training};
use crate::io::write_atomically;
use crate::svm::Stop;

/// Fit one model to a whole file
///
/// Prints one JSON object about the solve. Its objective and rho are in LIBSVM's scale.
#[derive(clap::Args)]
#[command(after_long_help = "\
Examples:
  Learn a quiet week, then judge other data by it:
    oddwatch train quiet-week.csv --save web.model
    oddwatch predict web.model today.csv
    oddwatch run --load web.model --follow metrics.csv

  What `svm-train -s 2 -n 0.1 a9a a9a.model` does:
    oddwatch train a9a --kernel rbf --scale none --nu 0.1 --model-format libsvm --save a9a.model

  What LIBLINEAR's `train -s 21 -n 0.1 a9a a9a.model` does:
    oddwatch train a9a --scale none --nu 0.1 --model-format liblinear --save a9a.model

  Learn from labelled incidents:
    oddwatch train history.csv --kind nu-svm --label incident --nu 0.05 --save incidents.model")]
pub(super) struct Args {
    /// Where to write the model
    #[arg(long, value_name = "MODEL")]
    save: PathBuf,

    /// Write the objective against the number of row operations, as JSON Lines
    #[arg(long, value_name = "FILE")]
    trace: Option<PathBuf>,

    /// The share of the rows that may lie outside the boundary
    #[arg(long, default_value_t = 0.1, value_parser = finite, allow_negative_numbers = true, help_heading = "Model")]
    nu: f64,

    #[command(flatten)]
    fit: FitArgs,
}

#[derive(Serialize)]
struct Summary {
    rows: usize,
    nu: f64,
    #[serde(skip_serializing_if = "Option::is_none")]
    gamma: Option<f64>,
    objective: f64,
    rho: f64,
    support_vectors: usize,
    kkt_gap: f64,
    converged: bool,
    operations: u64,
    pruned_share: f64,
    solve_seconds: f64,
}

pub(super) fn run(Args { save, trace, nu, fit }: Args) -> Result<()> {
    let (model, mut method) = fit.resolve(nu, Some(&save))?;
    trace.as_deref().map_or(Ok(()), |path| fit.check_output("trace", path))?;
    if trace.as_ref() == Some(&save) {
        Err(ConfigError("--trace and --save name the same file".into()))?;
    }
    method.trace = trace.is_some();
    let mut dataset = fit.read(&model)?;
    let (columns, mut labels) = (dataset.columns(), Vec::new());
    if fit.is_nu_svm() {
        let classes = fit.classes(&dataset)?.is_incident;
        dataset.samples = dataset.samples_where(|row| classes[row].is_some());
        labels = signs(&classes);
    }
    let task = Task { samples: &dataset.samples, signs: &labels, columns, model, method };
    let mut training = Training::new(task)?;
    log::info!("fitting {} rows with {}", task.samples.len(), fit.describe(&training));

    let started = Instant::now();
    let report = training.solve(None);
    let solve_seconds = started.elapsed().as_secs_f64();

    if let Some(flaw) = fit.flaw(&training, &report) {
        log::warn!("{flaw}");
    } else if fit.is_nu_svm() {
        report_recall(&training, &labels);
    }
    fit.save(&save, &dataset.schema, training.fitted())?;
    if let Some(path) = trace {
        // What came before the last solver took over is not traced, but is counted.
        let earlier = report.operations - training.trace().last().map_or(0, |point| point.0);
        let point = |&(operations, objective): &(u64, f64)| {
            serde_json::json!({ "operations": earlier + operations, "objective": objective })
                .to_string()
                + "\n"
        };
        write_atomically(&path, training.trace().iter().map(point).collect::<String>().as_bytes())?;
    }
    let summary = Summary {
        rows: report.rows,
        nu,
        gamma: gamma_of(training.params().kernel()),
        objective: report.objective,
        rho: report.rho,
        support_vectors: report.support_vectors,
        kkt_gap: report.kkt_gap,
        converged: report.stop == Stop::Converged,
        operations: report.operations,
        pruned_share: report.pruned_rows as f64 / report.rows as f64,
        solve_seconds,
    };
    Ok(writeln!(io::stdout(), "{}", serde_json::to_string(&summary)?)?)
}

/// With few incidents, a ν-SVM may well take every row for normal.
fn report_recall(training: &Training, signs: &[f64]) {
    let flagged = |class: f64| {
        training
            .decisions()
            .zip(signs)
            .filter(|&(decision, &sign)| sign == class && decision <= 0.0)
            .count()
    };
    let incidents = signs.iter().filter(|&&sign| sign < 0.0).count();
    let (caught, false_alarms) = (flagged(-1.0), flagged(1.0));
    log::info!(
        "of these rows, it flags {caught} of {incidents} incidents and {false_alarms} normal ones"
    );
    let ceiling = 2.0 * incidents.min(signs.len() - incidents) as f64 / signs.len() as f64;
    if training.params().nu() > ceiling {
        log::warn!(
            "a nu above {ceiling:.4}, twice the share of the smaller class, pushes every decision \
             towards the larger one; lower --nu"
        );
    }
}
