//! One model from one set of rows.

use std::sync::atomic::AtomicBool;

use super::{Error, Model, Params, Report, Row, Sliding, Workspace};

impl Model {
    /// Fits a model to `rows`. The report says whether the solver converged.
    ///
    /// ```
    /// use oddwatch::{Kernel, Kind, Model, Params, Row, Stop};
    ///
    /// let grid: Vec<[f32; 2]> = (0..100).map(|i| [(i % 10) as f32, (i / 10) as f32]).collect();
    /// let params = Params::new(Kernel::Rbf { gamma: 0.02 }, Kind::OneClass, 0.1, 0.001)?;
    /// let (model, report) = Model::fit(params, grid.iter().map(|row| Row::Dense(row)))?;
    ///
    /// assert_eq!(report.stop, Stop::Converged);
    /// assert!(model.decision(Row::Dense(&[4.5, 4.5])) > 0.0);
    /// assert!(model.strangeness(Row::Dense(&[40.0, 4.5])) > 7.0);
    /// # Ok::<(), oddwatch::Error>(())
    /// ```
    ///
    /// # Errors
    /// If there are no rows, or one is malformed or has another layout than the first.
    pub fn fit<'a>(
        params: Params,
        rows: impl IntoIterator<Item = Row<'a>>,
    ) -> Result<(Self, Report), Error> {
        let mut rows = rows.into_iter().peekable();
        let layout = rows.peek().ok_or(Error::NoRows)?.layout();
        let mut window = Sliding::new(params, layout, usize::MAX);
        for (position, row) in rows.enumerate() {
            if let Some(fault) = row.fault(layout) {
                return Err(Error::Row { position, fault });
            }
            window.push(row);
        }
        let report = window.solve(&mut Workspace::default(), &AtomicBool::new(false));
        Ok((window.model(), report))
    }
}
