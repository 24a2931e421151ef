//! `oddwatch tune`: search a grid of nu and gamma.

use std::io::{self, Write};
use std::path::PathBuf;
use std::time::Instant;

use anyhow::{Result, bail, ensure};
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

use super::fitting::{FitArgs, gamma_of, signs};
use crate::config::{ConfigError, ModelFlags, finite};
use crate::detect::{FittedModel, ModelSettings, Samples};
use crate::fit::{Figures, Grid, Task, Training, hold_out};
use crate::svm::Stop;

/// A longer table shows only about this many points, and the best.
const TABLE_ROWS: usize = 40;

/// Search a grid of nu, and optionally gamma
///
/// Writes one JSON object for each point, and a table to standard error. With --label, the best
/// point has the highest held-out average precision; without, the held-out flagged share that is
/// nearest --aim.
#[derive(clap::Args)]
#[command(
    // Frees the name for a grid.
    mut_arg("gamma", |gamma| gamma.long("only-gamma").hide(true)),
    after_long_help = "\
Examples:
  The model that flags 2% of the rows that it has not seen:
    oddwatch tune history.csv --nu 0.005:0.05:0.001 --aim 0.02 --save web.model

  The one that ranks labelled incidents best:
    oddwatch tune history.csv --label incident --nu 0.05:0.5:0.05 --gamma 0.01,0.1,1 --save web.model

  The same for a model that learns from the labels:
    oddwatch tune history.csv --kind nu-svm --label incident --nu 0.01:0.1:0.005"
)]
pub(super) struct Args {
    /// The values of nu: a range, a list such as 0.01,0.1, or both
    #[arg(long, value_name = "FROM:TO:STEP", allow_hyphen_values = true)]
    nu: Grid,

    /// The values of gamma, written in the same way [default: 1 / columns]
    #[arg(long = "gamma", value_name = "A,B", allow_hyphen_values = true)]
    gammas: Option<Grid>,

    /// The share of the rows to judge by, drawn at random from each class; 0 fits and judges all
    #[arg(long, value_name = "SHARE", default_value_t = 0.2, value_parser = share, allow_negative_numbers = true)]
    holdout: f64,

    /// Without labels, the share of the held-out rows that should be flagged
    #[arg(long, value_name = "SHARE", default_value_t = 0.05, value_parser = share, allow_negative_numbers = true)]
    aim: f64,

    /// Chooses the held-out rows
    #[arg(long, value_name = "N", default_value_t = 0)]
    seed: u64,

    /// Screen out the rows whose side is certain before each solve, and report their share. Starting
    /// from the last solve is quicker without it
    #[arg(long, overrides_with = "no_screen")]
    screen: bool,

    /// Screen no rows, which is the default
    #[arg(long)]
    no_screen: bool,

    /// Where to write the best model, as it was fitted without the held-out rows
    #[arg(long, value_name = "MODEL")]
    save: Option<PathBuf>,

    #[command(flatten)]
    fit: FitArgs,
}

fn share(text: &str) -> Result<f64, String> {
    let share = finite(text).ok().filter(|share| (0.0..1.0).contains(share));
    share.ok_or_else(|| "expected a share from 0 to below 1, such as 0.2".to_owned())
}

#[derive(Clone, Copy, Serialize)]
struct Point {
    nu: f64,
    /// `null` for the linear kernel.
    gamma: Option<f64>,
    objective: f64,
    rho: f64,
    support_vectors: usize,
    converged: bool,
    operations: u64,
    screened: f64,
    solve_seconds: f64,
    #[serde(flatten)]
    figures: Figures,
    #[serde(skip)]
    flaw: Option<&'static str>,
}

/// The points so far, and the place and model of the best.
#[derive(Default)]
struct Search {
    points: Vec<Point>,
    best: Option<(usize, FittedModel)>,
}

/// The rows that judge a model.
enum Judges {
    HeldOut(Box<Samples>, Vec<Option<bool>>),
    Fitted(Vec<Option<bool>>),
}

pub(super) fn run(args: Args) -> Result<()> {
    let (fit, Grid(nus)) = (&args.fit, &args.nu);
    let gammas: Vec<_> = match &args.gammas {
        Some(Grid(gammas)) => gammas.iter().copied().map(Some).collect(),
        None => vec![fit.model.gamma],
    };
    ModelFlags { gamma: gammas[0], ..fit.model.clone() }.resolve(nus[nus.len() - 1])?;
    let (model, method) = fit.resolve(nus[0], args.save.as_deref())?;
    let dataset = fit.read(&model)?;
    let kernel = model.params(dataset.schema.is_sparse(), 1)?.kernel();
    if gammas.len() > 1 && gamma_of(kernel).is_none() {
        bail!(ConfigError("the linear kernel has no gamma to search: add --kernel rbf".into()));
    }
    if args.screen && !kernel.is_definite() {
        log::info!("this kernel is not positive semidefinite, so no row can be screened safely");
    }

    let has_labels = fit.label.is_some() || fit.is_nu_svm();
    let classes =
        if has_labels { fit.classes(&dataset)?.is_incident } else { vec![None; dataset.len()] };
    let is_held = hold_out(&classes, args.holdout, args.seed);
    let part = |keep: &dyn Fn(usize) -> bool| {
        let rows = (0..dataset.len()).filter(|&row| keep(row));
        (dataset.samples_where(keep), rows.map(|row| classes[row]).collect::<Vec<_>>())
    };
    let (samples, fitted) =
        part(&|row| !is_held[row] && (classes[row].is_some() || !fit.is_nu_svm()));
    let signs = if fit.is_nu_svm() { signs(&fitted) } else { Vec::new() };
    let judges = if args.holdout > 0.0 {
        let (samples, held) = part(&|row| is_held[row]);
        let has_both = held.contains(&Some(true)) && held.contains(&Some(false));
        let is_enough = !held.is_empty() && (has_both || !has_labels);
        ensure!(is_enough, "too few rows to hold out some of each class; use --holdout 0");
        Judges::HeldOut(Box::new(samples), held)
    } else {
        Judges::Fitted(fitted)
    };

    let task = Task { samples: &samples, signs: &signs, columns: dataset.columns(), model, method };
    let Search { points, best } = search(&args, task, &gammas, &judges)?;
    let Some((best, fitted)) = best else { bail!("the grid is empty") };
    // As with a log message, there is nowhere to complain of a closed standard error.
    let _ = write_table(&points, best, &mut io::stderr().lock());
    announce(&points[best], args.aim, &judges);
    args.save.as_deref().map_or(Ok(()), |path| fit.save(path, &dataset.schema, fitted))
}

fn search(args: &Args, task: Task, gammas: &[Option<f64>], judges: &Judges) -> Result<Search> {
    let (Grid(nus), rows) = (&args.nu, task.samples.len());
    let style = ProgressStyle::with_template("{bar:40} {pos}/{len} points, {eta} left")?;
    let progress = ProgressBar::new((nus.len() * gammas.len()) as u64).with_style(style);
    let mut search = Search::default();
    // Each gamma starts from the first solution of the one before.
    let mut start: Option<Vec<f64>> = None;
    for &gamma in gammas {
        let mut training =
            Training::new(Task { model: ModelSettings { gamma, ..task.model }, ..task })?;
        if start.is_none() {
            log::info!("fitting {rows} rows with {}", args.fit.describe(&training));
        }
        for (step, &nu) in nus.iter().enumerate() {
            let started = Instant::now();
            let (report, screened) = match step {
                0 => (training.solve(start.as_deref()), 0),
                _ => training.advance(nu, args.screen)?,
            };
            let solve_seconds = started.elapsed().as_secs_f64();
            if step == 0 {
                start = Some(training.alpha().to_vec());
            }
            let fitted = training.fitted();
            let point = Point {
                nu,
                gamma: gamma_of(training.params().kernel()),
                objective: report.objective,
                rho: report.rho,
                support_vectors: report.support_vectors,
                converged: report.stop == Stop::Converged,
                operations: report.operations,
                screened: screened as f64 / rows as f64,
                solve_seconds,
                figures: match judges {
                    Judges::HeldOut(samples, classes) => {
                        Figures::measure(&fitted, samples, classes)
                    }
                    Judges::Fitted(classes) => {
                        Figures::of(training.decisions().map(|d| -d), classes)
                    }
                },
                flaw: args.fit.flaw(&training, &report),
            };
            let line = serde_json::to_string(&point)?;
            match progress.suspend(|| writeln!(io::stdout(), "{line}")) {
                // The model is still wanted when the reader of the points has left.
                Err(error) if error.kind() == io::ErrorKind::BrokenPipe && args.save.is_some() => {}
                written => written?,
            }
            progress.inc(1);
            search.add(point, fitted, args.aim);
        }
    }
    progress.finish_and_clear();
    Ok(search)
}

impl Search {
    /// A sound solution beats any flawed one, and the earlier of two equals wins.
    fn add(&mut self, point: Point, fitted: FittedModel, aim: f64) {
        let merit = |point: &Point| (point.flaw.is_none(), point.figures.merit(aim));
        if self.best.as_ref().is_none_or(|(best, _)| merit(&point) > merit(&self.points[*best])) {
            self.best = Some((self.points.len(), fitted));
        }
        self.points.push(point);
    }
}

fn write_table(points: &[Point], best: usize, out: &mut impl Write) -> io::Result<()> {
    let ranking_titles = points[best].figures.ranking.map_or("", |_| "  avg precision  ROC-AUC");
    writeln!(
        out,
        "        nu      gamma     objective  screened   seconds  flagged{ranking_titles}"
    )?;
    let stride = points.len().div_ceil(TABLE_ROWS);
    for (place, point) in
        points.iter().enumerate().filter(|(at, _)| at % stride == 0 || *at == best)
    {
        let Point { nu, objective, solve_seconds, figures, .. } = *point;
        let gamma = point.gamma.map_or("-".to_owned(), |gamma| format!("{gamma:.3e}"));
        let (screened, flagged) = (100.0 * point.screened, 100.0 * figures.flagged);
        write!(
            out,
            "{nu:>10} {gamma:>10} {objective:>13.6e} {screened:>8.1}% {solve_seconds:>9.4} {flagged:>7.2}%"
        )?;
        if let Some(ranking) = figures.ranking {
            write!(out, " {:>14.4} {:>8.4}", ranking.average_precision, ranking.roc_auc)?;
        }
        let remark = if point.flaw.is_some() { "  unsound" } else { "" };
        writeln!(out, "{}", if place == best { "  <- best" } else { remark })?;
    }
    if let Some(flaw) = points.iter().find_map(|point| point.flaw) {
        log::warn!("some points are unsound: {flaw}");
    }
    Ok(())
}

fn announce(best: &Point, aim: f64, judges: &Judges) {
    let gamma = best.gamma.map(|gamma| format!(" --gamma {gamma}")).unwrap_or_default();
    let reason = match best.figures.ranking {
        Some(ranking) => {
            format!("the highest average precision, {:.4},", ranking.average_precision)
        }
        None => format!("the flagged share nearest --aim {aim}, {:.4},", best.figures.flagged),
    };
    let rows = match judges {
        Judges::HeldOut(samples, _) => format!("{} held-out rows", samples.len()),
        Judges::Fitted(classes) => format!("the {} rows that it was fitted to", classes.len()),
    };
    log::info!("best: --nu {}{gamma}, with {reason} on {rows}", best.nu);
}
