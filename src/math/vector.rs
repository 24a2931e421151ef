//! Inner products and their kin. Rows are single precision; their arithmetic is double.

use fearless_simd::{Simd, f32x4, f32x8, f32x16, f64x2, f64x4, f64x8, prelude::*};

/// A number that the sums here can read.
pub(crate) trait Real: Copy + Into<f64> {
    fn load<S: Simd>(simd: S, values: &[Self; 8]) -> f64x8<S>;
}

impl Real for f32 {
    #[inline(always)]
    fn load<S: Simd>(simd: S, values: &[f32; 8]) -> f64x8<S> {
        let values = f32x8::load_array_ref(simd, values);
        simd.widen_f32x16(values.combine(values)).0
    }
}

impl Real for f64 {
    #[inline(always)]
    fn load<S: Simd>(simd: S, values: &[f64; 8]) -> f64x8<S> {
        f64x8::load_array_ref(simd, values)
    }
}

pub(crate) fn dot(a: &[impl Real], b: &[impl Real]) -> f64 {
    vectorised!(simd => measure::<_, false>(simd, a, b))
}

/// A [`dot`] in single precision, for long series whose sum need only be about right.
pub(crate) fn rough_dot(a: &[f32], b: &[f32]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks(), b.as_chunks());
    let sum = vectorised!(simd => {
        let mut sum = f32x16::splat(simd, 0.0);
        for (a, b) in a.iter().zip(b) {
            sum += f32x16::load_array_ref(simd, a) * f32x16::load_array_ref(simd, b);
        }
        sum.reduce_sum()
    });
    a_rest.iter().zip(b_rest).fold(sum, |sum, (a, b)| sum + a * b).into()
}

/// |a - b|².
pub(crate) fn distance(a: &[impl Real], b: &[impl Real]) -> f64 {
    vectorised!(simd => measure::<_, true>(simd, a, b))
}

/// The [`dot`] of each row of a row-major matrix with itself.
pub(crate) fn squares(matrix: &[f32], out: &mut [f64]) {
    let width = matrix.len().checked_div(out.len()).unwrap_or(0);
    vectorised!(simd => for (at, out) in out.iter_mut().enumerate() {
        let row = &matrix[at * width..][..width];
        *out = measure::<_, false>(simd, row, row);
    });
}

/// The inner product of `w` with each chosen row of a row-major matrix.
pub(crate) fn dots(matrix: &[f32], chosen: &[u32], w: &[f64], out: &mut [f64]) {
    let row = |&row: &u32| &matrix[row as usize * w.len()..][..w.len()];
    let Some(mut last) = w.last_chunk::<8>().copied() else {
        let dot = |row: &[f32]| row.iter().zip(w).map(|(&x, w)| f64::from(x) * w).sum();
        return chosen.iter().map(row).zip(out).for_each(|(row, out)| *out = dot(row));
    };
    // The last eight columns may overlap those before, which must not count twice.
    let (body, rest) = w[..w.len() - 1].as_chunks::<8>();
    last[..7 - rest.len()].fill(0.0);

    // Four rows share each load of w, and the summing of their lanes.
    vectorised!(simd => for (chosen, out) in chosen.chunks(4).zip(out.chunks_mut(4)) {
        let mut rows = [&[][..]; 4];
        let mut sums = [f64x8::splat(simd, 0.0); 4];
        for (at, (body_of_row, sum)) in rows.iter_mut().zip(&mut sums).enumerate() {
            let row = row(&chosen[at.min(chosen.len() - 1)]);
            *body_of_row = &row.as_chunks().0[..body.len()];
            *sum = f32::load(simd, eight(row, w.len() - 8)) * f64::load(simd, &last);
        }
        for (at, w) in body.iter().enumerate() {
            for (row, sum) in rows.iter().zip(&mut sums) {
                *sum = f32::load(simd, &row[at]).mul_add(f64::load(simd, w), *sum);
            }
        }
        let early = add_quarters(sums[0]).combine(add_quarters(sums[1]));
        let (even, odd) = early.deinterleave(add_quarters(sums[2]).combine(add_quarters(sums[3])));
        let totals = even + odd;
        match <&mut [f64; 4]>::try_from(&mut *out) {
            Ok(out) => totals.store_slice(out),
            Err(_) => out.iter_mut().zip(<[f64; 4]>::from(totals)).for_each(|(out, x)| *out = x),
        }
    });
}

#[inline(always)]
fn add_quarters<S: Simd>(lanes: f64x8<S>) -> f64x2<S> {
    let (low, high) = lanes.split();
    let (low, high) = (low + high).split();
    low + high
}

#[inline(always)]
fn measure<S: Simd, const DISTANCE: bool>(simd: S, a: &[impl Real], b: &[impl Real]) -> f64 {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks(), b.as_chunks());
    let mut sum = f64x8::splat(simd, 0.0);
    for (a, b) in a.iter().zip(b) {
        let (a, b) = (Real::load(simd, a), Real::load(simd, b));
        sum = if DISTANCE { (a - b).mul_add(a - b, sum) } else { a.mul_add(b, sum) };
    }
    let mut rest = 0.0;
    for (&a, &b) in a_rest.iter().zip(b_rest) {
        let (a, b): (f64, f64) = (a.into(), b.into());
        rest += if DISTANCE { (a - b) * (a - b) } else { a * b };
    }
    if a.is_empty() { rest } else { sum.reduce_sum() + rest }
}

/// Adds to `w` each (row, scale) of a row-major matrix.
pub(crate) fn add_rows(
    matrix: &[f32],
    mut terms: impl Iterator<Item = (usize, f64)>,
    w: &mut [f64],
) {
    let width = w.len();
    let (sums, last_sums) = w.as_chunks_mut::<8>();
    // Four rows at a time, since each trip of w through memory must wait for the one before.
    vectorised!(simd => while let Some(first) = terms.next() {
        let mut rows = [(&[][..], &[][..], 0.0); 4];
        for (at, parts) in rows.iter_mut().enumerate() {
            let (row, scale) = if at == 0 { first } else { terms.next().unwrap_or((first.0, 0.0)) };
            let (values, last_values) = matrix[row * width..][..width].as_chunks();
            *parts = (values, last_values, scale);
        }
        for (at, sums) in sums.iter_mut().enumerate() {
            let mut sum = f64::load(simd, sums);
            for (values, _, scale) in rows {
                sum = f32::load(simd, &values[at]).mul_add(scale, sum);
            }
            sum.store_slice(sums);
        }
        for (at, sum) in last_sums.iter_mut().enumerate() {
            for (_, values, scale) in rows {
                *sum += scale * f64::from(values[at]);
            }
        }
    });
}

/// Takes rows of `values`, as wide as `centres`, to the starts of `rows`. Each becomes (value -
/// centre) · factor within ±`limit`, or 0 if it is NaN. The centre goes in double precision: a
/// single near 1.7e9 has no digits left for the signal.
#[inline]
pub(crate) fn standardise<'r, T: Real>(
    values: &[T],
    (centres, factors): (&[f64], &[f64]),
    limit: f32,
    rows: impl Iterator<Item = &'r mut [f32]>,
) {
    let (width, factors) = (centres.len(), &factors[..centres.len()]);
    let rows = values.chunks_exact(width.max(1)).zip(rows);
    let Some(last) = width.checked_sub(4) else {
        for (values, out) in rows {
            for at in 0..width {
                let scaled = ((values[at].into() - centres[at]) * factors[at]) as f32;
                out[at] = if scaled.is_nan() { 0.0 } else { scaled.clamp(-limit, limit) };
            }
        }
        return;
    };
    vectorised!(simd => for (values, out) in rows {
        // The last four may overlap those before.
        for at in (0..width.div_ceil(4)).map(|group| last.min(4 * group)) {
            let centred = four(simd, values, at) - four(simd, centres, at);
            let scaled = centred * four(simd, factors, at);
            let scaled = simd.narrow_f64x4(scaled, scaled).split().0;
            let known = scaled.is_nan().select(f32x4::splat(simd, 0.0), scaled);
            known.max(-limit).min(limit).store_slice(&mut out[at..at + 4]);
        }
    });
}

#[inline(always)]
fn four<S: Simd>(simd: S, values: &[impl Real], at: usize) -> f64x4<S> {
    let values = &values[at..at + 4];
    f64x4::load_array(
        simd,
        [values[0].into(), values[1].into(), values[2].into(), values[3].into()],
    )
}

#[inline(always)]
fn eight<T>(values: &[T], at: usize) -> &[T; 8] {
    &values[at..at + 8].as_chunks().0[0]
}

pub(crate) fn sum(values: &[f64]) -> f64 {
    fold(values, |sum, value| sum + value)
}

/// The sum of each of the `terms` of two parallel slices.
#[inline]
pub(crate) fn sums<const N: usize>(
    a: &[f64],
    b: &[f64],
    terms: impl Fn(f64, f64) -> [f64; N],
) -> [f64; N] {
    let ((a, a_rest), (b, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut lanes = vectorised!(simd => {
        let mut sums = [f64x8::splat(simd, 0.0); N];
        for (a, b) in a.iter().zip(b) {
            let mut lanes = [[0.0; 8]; N];
            for lane in 0..8 {
                for (lanes, term) in lanes.iter_mut().zip(terms(a[lane], b[lane])) {
                    lanes[lane] = term;
                }
            }
            for (sum, lanes) in sums.iter_mut().zip(lanes) {
                *sum += f64x8::load_array(simd, lanes);
            }
        }
        sums.map(<[f64; 8]>::from)
    });
    for (lane, (&a, &b)) in a_rest.iter().zip(b_rest).enumerate() {
        lanes.iter_mut().zip(terms(a, b)).for_each(|(lanes, term)| lanes[lane] += term);
    }
    lanes.map(|lanes| lanes.iter().sum())
}

/// The greatest of 0 and the values.
pub(crate) fn greatest(values: &[f64]) -> f64 {
    fold(values, |greatest, value| if value > greatest { value } else { greatest })
}

/// Folds from 0 in sixteen lanes, which do not wait for each other.
#[inline]
fn fold(values: &[f64], combine: impl Fn(f64, f64) -> f64) -> f64 {
    let (chunks, rest) = values.as_chunks::<16>();
    let lanes = vectorised!(_ => {
        let mut lanes = [0.0; 16];
        for chunk in chunks {
            lanes.iter_mut().zip(chunk).for_each(|(lane, &value)| *lane = combine(*lane, value));
        }
        lanes
    });
    lanes.iter().chain(rest).copied().fold(0.0, combine)
}

/// The inner product of `w` with the row that has `values` at `columns`.
#[inline(always)]
pub(crate) fn sparse_dot(columns: &[u32], values: &[f32], w: &[f64]) -> f64 {
    let term = |column: u32, value: f32| w[column as usize] * f64::from(value);
    let ((columns, last_columns), (values, last_values)) =
        (columns.as_chunks::<4>(), values.as_chunks::<4>());
    let mut sums = [0.0; 4];
    for (columns, values) in columns.iter().zip(values) {
        for lane in 0..4 {
            sums[lane] += term(columns[lane], values[lane]);
        }
    }
    for (&column, &value) in last_columns.iter().zip(last_values) {
        sums[0] += term(column, value);
    }
    (sums[0] + sums[1]) + (sums[2] + sums[3])
}
