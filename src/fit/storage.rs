//! The form in which the solver holds the rows, which changes its speed and never its optimum.
//!
//! Sparse rows that are mostly filled become dense. Dense rows whose columns each mostly hold one
//! value become sparse, by subtracting that value (Fujiwara et al., 2019, Algorithm 2).

use std::sync::Arc;

use crate::math::IndexMap;
use crate::svm::{Kernel, Layout, Origin, Row};

/// Sparse rows are stored densely if one cell in so many is filled.
const DENSE_FOR_LINEAR: usize = 4;
const DENSE_FOR_KERNELS: usize = 16;

/// Dense rows are stored sparsely if less than one cell in so many differs from its column's mode.
const SPARSE_FOR_KERNELS: usize = 32;

/// Calls its argument with every row.
pub(super) type Visit<'a> = &'a dyn Fn(&mut dyn FnMut(Row));

pub(super) struct Storage {
    layout: Layout,
    origin: Option<Arc<Origin>>,
    filling: Option<Filling>,
    thinning: Option<Thinning>,
}

impl Storage {
    /// For `len` rows of `layout`. Sparse ones may be measured from a `centre`.
    pub(super) fn choose(
        kernel: Kernel,
        (layout, centre): (Layout, Option<Arc<Origin>>),
        len: usize,
        rows: Visit,
    ) -> Self {
        let mut storage = Self { layout, origin: centre, filling: None, thinning: None };
        if layout == Layout::Sparse {
            // From an origin, even the linear kernel is solved as a kernel.
            let is_linear = kernel == Kernel::Linear && storage.origin.is_none();
            let ratio = if is_linear { DENSE_FOR_LINEAR } else { DENSE_FOR_KERNELS };
            storage.filling = Filling::new(rows, len, ratio, storage.origin.as_deref());
        }
        if let Some(filling) = &storage.filling {
            (storage.layout, storage.origin) = (Layout::Dense(filling.blank.len()), None);
        }
        if let Layout::Dense(width) = storage.layout
            && kernel != Kernel::Linear
        {
            let thinning =
                Thinning::new(width, len, |each| rows(&mut |row| each(storage.store(row))));
            if let Some(thinning) = thinning {
                let origin = (0..).zip(&thinning.modes).map(|(at, &mode)| (at, -f64::from(mode)));
                storage.origin = Some(Arc::new(origin.collect::<Vec<_>>().into()));
                (storage.layout, storage.thinning) = (Layout::Sparse, Some(thinning));
            }
        }
        storage.origin.take_if(|_| matches!(kernel, Kernel::Rbf { .. }));
        storage
    }

    pub(super) fn layout(&self) -> Layout {
        self.layout
    }

    /// What the stored rows must be measured from.
    pub(super) fn origin(&self) -> Option<Arc<Origin>> {
        self.origin.clone()
    }

    pub(super) fn store<'a>(&'a mut self, row: Row<'a>) -> Row<'a> {
        let row = self.filling.as_mut().map_or(row, |filling| filling.fill(row));
        self.thinning.as_mut().map_or(row, |thinning| thinning.thin(row))
    }
}

/// From sparse to dense, over the indices in use.
struct Filling {
    columns: IndexMap<usize>,
    /// The row that has no entries.
    blank: Vec<f32>,
    values: Vec<f32>,
}

impl Filling {
    fn new(rows: Visit, len: usize, ratio: usize, centre: Option<&Origin>) -> Option<Self> {
        let (mut columns, mut entries) = (IndexMap::<usize>::default(), 0);
        rows(&mut |row| {
            entries += row.values().len();
            columns.extend(row.entries().map(|(index, _)| (index, 0)));
        });
        if entries == 0 || entries * ratio < len * columns.len() {
            return None;
        }
        let mut indices: Vec<_> = columns.keys().copied().collect();
        indices.sort_unstable();
        columns.extend(indices.iter().copied().zip(0..));
        let blank = |index| centre.map_or(0.0, |centre| -centre.at(index) as f32);
        Some(Self { columns, blank: indices.into_iter().map(blank).collect(), values: Vec::new() })
    }

    fn fill(&mut self, row: Row) -> Row<'_> {
        self.values.clone_from(&self.blank);
        row.entries().for_each(|(index, value)| self.values[self.columns[&index]] += value);
        Row::Dense(&self.values)
    }
}

/// From dense to sparse, less each column's most frequent value.
struct Thinning {
    modes: Vec<f32>,
    indices: Vec<u32>,
    values: Vec<f32>,
}

impl Thinning {
    fn new(width: usize, len: usize, mut rows: impl FnMut(&mut dyn FnMut(Row))) -> Option<Self> {
        // Only a value that most rows have is of use, and a majority vote finds it with no sorting.
        let (mut modes, mut leads) = (vec![0.0; width], vec![0; width]);
        rows(&mut |row| {
            for ((mode, lead), &value) in modes.iter_mut().zip(&mut leads).zip(row.values()) {
                *mode = if *lead == 0 { value } else { *mode };
                *lead += if *mode == value { 1 } else { -1_i64 };
            }
        });
        let mut thinning = Self { modes, indices: Vec::new(), values: Vec::new() };
        let (mut entries, mut is_finite) = (0, true);
        rows(&mut |row| {
            let values = thinning.thin(row).values();
            entries += values.len();
            is_finite &= values.iter().all(|value| value.is_finite());
        });
        (is_finite && entries * SPARSE_FOR_KERNELS < len * width).then_some(thinning)
    }

    fn thin(&mut self, row: Row) -> Row<'_> {
        self.indices.clear();
        self.values.clear();
        for ((index, value), &mode) in row.entries().zip(&self.modes) {
            if value != mode {
                self.indices.push(index);
                self.values.push(value - mode);
            }
        }
        Row::Sparse { indices: &self.indices, values: &self.values }
    }
}
