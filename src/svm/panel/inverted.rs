//! Sparse rows stored by column, so that a query touches only the columns that it has.
//!
//! A common column goes into dense [`Blocks`], where vector arithmetic on its zeros is cheaper
//! than scattering its entries. A rare one is a list of postings.

use crate::math::{Blocks, Entries, IndexMap, LANES, Lanes, Short};
use crate::svm::rows::{Member, bytes_of};
use crate::svm::{Row, Rows};

/// A posting costs about as much as this many rows of a block, and starting a list of postings
/// as much as [`LIST_COST`] postings. A column is common if it is cheaper in the blocks.
const COMMON: usize = 10;
const LIST_COST: usize = 4;

#[derive(Clone, Debug, Default)]
pub(super) struct Inverted {
    rows: Rows,
    /// If the indices are few and low, all are common and are their own columns. This is how many.
    direct: Option<u32>,
    directory: Directory,
    postings: Vec<Posting>,
    /// With an origin: the offset of each row.
    offsets: Vec<f64>,
}

/// A row, and its value in some column.
type Posting = (u32, f32);

/// Where the values of one index are. The default is an index that no row has.
#[derive(Clone, Copy, Debug, Default)]
struct Column {
    /// Its column in the blocks, or its first posting.
    start: u32,
    /// How many postings it has, or [`Column::IN_BLOCKS`].
    len: u32,
}

impl Column {
    const IN_BLOCKS: u32 = u32::MAX;

    fn is_common(self) -> bool {
        self.len == Self::IN_BLOCKS
    }
}

/// The column of each index: low ones in a table, which memory allows, and the others hashed.
#[derive(Clone, Debug, Default)]
struct Directory {
    low: Vec<Column>,
    high: IndexMap<Column>,
}

impl Directory {
    #[inline]
    fn get(&self, index: u32) -> Column {
        self.low.get(index as usize).or_else(|| self.high.get(&index)).copied().unwrap_or_default()
    }

    #[inline]
    fn entry(&mut self, index: u32) -> &mut Column {
        self.low.get_mut(index as usize).unwrap_or_else(|| self.high.entry(index).or_default())
    }
}

/// Room for one query.
#[derive(Default)]
pub(super) struct Terms {
    sorted: Sorted,
    rest: Vec<Lanes>,
}

/// A query's entries, by how their columns are stored.
#[derive(Default)]
struct Sorted {
    columns: Vec<u32>,
    values: Vec<f32>,
    rare: Vec<(Column, f32)>,
}

impl Inverted {
    pub(super) fn fill<'a>(
        &mut self,
        members: impl Iterator<Item = Member<'a>> + Clone,
        blocks: &mut Blocks,
    ) {
        let Self { rows, direct, directory, postings, offsets } = self;
        let origin = members.clone().next().and_then(|(from, ..)| from.origin());
        rows.clear();
        rows.set_origin(origin.cloned());
        members.clone().for_each(|(from, slot, _)| rows.copy(from, slot));
        offsets.clear();
        if let Some(origin) = origin {
            offsets.extend(rows.iter().map(|row| origin.offset(row)));
        }
        let entries: usize = rows.iter().map(|row| row.indices().len()).sum();
        let last = rows.iter().filter_map(|row| row.indices().last()).max();
        let span = last.map_or(0, |&last| last as usize + 1);
        let padded = rows.len().next_multiple_of(LANES);
        *direct = (span.saturating_mul(padded) <= 16 * entries + 2048).then_some(span as u32);
        if direct.is_some() {
            blocks.reset(span, rows.len());
            for (at, (row, (.., weight))) in rows.iter().zip(members).enumerate() {
                blocks.put(at, zip(row.indices(), row.values()), (rows.square(at), weight));
            }
            return;
        }

        directory.high.clear();
        directory.low.clear();
        directory.low.resize(if span <= 256 + 16 * entries { span } else { 0 }, Column::default());
        for row in rows.iter() {
            row.indices().iter().for_each(|&index| directory.entry(index).len += 1);
        }

        // The order of the columns depends on the hash table's history; no sum is taken in it.
        let common = (padded / COMMON).saturating_sub(LIST_COST).max(1) as u32;
        let (mut width, mut end) = (0, 0);
        for column in directory.low.iter_mut().chain(directory.high.values_mut()) {
            if column.len >= common {
                *column = Column { start: width, len: Column::IN_BLOCKS };
                width += 1;
            } else {
                (column.start, end) = (end, end + std::mem::take(&mut column.len));
            }
        }

        blocks.reset(width as usize, rows.len());
        postings.resize(end as usize, (0, 0.0));
        for (at, (.., weight)) in members.enumerate() {
            let row = rows.get(at);
            let in_blocks =
                row.indices().iter().zip(row.values()).filter_map(|(&index, &value)| {
                    let column = directory.entry(index);
                    if column.is_common() {
                        return Some((column.start as usize, value));
                    }
                    postings[(column.start + column.len) as usize] = (at as u32, value);
                    column.len += 1;
                    None
                });
            blocks.put(at, in_blocks, (rows.square(at), weight));
        }
    }

    pub(super) fn rows(&self) -> &Rows {
        &self.rows
    }

    pub(super) fn bytes(&self) -> usize {
        let table = self.directory.high.capacity() * size_of::<(u32, Column)>();
        self.rows.bytes() + table + bytes_of(&self.directory.low) + bytes_of(&self.postings)
    }

    /// Readies a query for the Gaussian kernel, by taking its inner products over the rare columns.
    #[inline(always)]
    pub(super) fn prepare<'t>(
        &self,
        query: Row<'t>,
        square: f64,
        terms: &'t mut Terms,
    ) -> Short<'t, impl Entries + use<'t>> {
        let Terms { sorted, rest } = terms;
        let (entries, rare) = self.sort(query, sorted);
        rest.clear();
        if !rare.is_empty() {
            rest.resize(self.rows.len().div_ceil(LANES), Lanes::default());
        }
        for &(column, value) in rare {
            for &(row, entry) in self.postings(column) {
                rest[row as usize / LANES][row as usize % LANES] += value * entry;
            }
        }
        Short { entries, rest, square }
    }

    /// Whether every column is in the blocks, under its own index.
    pub(super) fn is_direct(&self) -> bool {
        self.direct.is_some()
    }

    /// What [`prepare`](Self::prepare) gives, if it is direct and so needs no room.
    #[inline(always)]
    pub(super) fn directly<'q>(
        &self,
        query: Row<'q>,
        square: f64,
    ) -> Option<Short<'q, impl Entries + use<'q>>> {
        Some(Short {
            entries: zip(indices_below(self.direct?, query), query.values()),
            rest: &[],
            square,
        })
    }

    /// The inner product of `query` with each row, in double precision.
    pub(super) fn dots(&self, blocks: &Blocks, query: Row, terms: &mut Terms, out: &mut [f64]) {
        let (common, rare) = self.sort(query, &mut terms.sorted);
        blocks.dots(common, out);
        if let Some(own) = self.rows.origin().map(|origin| origin.offset(query)) {
            out.iter_mut().zip(&self.offsets).for_each(|(out, offset)| *out += own + offset);
        }
        for &(column, value) in rare {
            for &(row, entry) in self.postings(column) {
                out[row as usize] += f64::from(value) * f64::from(entry);
            }
        }
    }

    /// Adds to each entry's total its squared differences from the rows; `shares` sum to 1.
    pub(super) fn add_spreads(
        &self,
        blocks: &Blocks,
        query: Row,
        shares: &[f64],
        totals: &mut [f64],
    ) {
        for ((index, value), total) in query.entries().zip(totals) {
            let (column, value) = (self.column(index), f64::from(value));
            // Start as if no row had this column, and correct for those that do.
            let correction = |(row, entry): Posting| {
                shares[row as usize] * f64::from(entry) * (f64::from(entry) - 2.0 * value)
            };
            let corrections: f64 = if column.is_common() {
                (0..).zip(blocks.column(column.start as usize)).map(correction).sum()
            } else {
                self.postings(column).iter().copied().map(correction).sum()
            };
            *total += (value * value + corrections).max(0.0);
        }
    }

    fn column(&self, index: u32) -> Column {
        match self.direct {
            Some(span) if index < span => Column { start: index, len: Column::IN_BLOCKS },
            Some(_) => Column::default(),
            None => self.directory.get(index),
        }
    }

    /// Parts a query's entries into common and rare ones, without a branch on either.
    #[inline(always)]
    fn sort<'t>(
        &self,
        query: Row<'t>,
        sorted: &'t mut Sorted,
    ) -> (impl Entries + use<'t>, &'t [(Column, f32)]) {
        let (indices, len) = (query.indices(), query.indices().len());
        if let Some(span) = self.direct {
            return (zip(indices_below(span, query), query.values()), &[]);
        }
        if sorted.rare.len() < len {
            sorted.columns.resize(len, 0);
            sorted.values.resize(len, 0.0);
            sorted.rare.resize(len, Default::default());
        }
        let Sorted { columns, values, rare } = sorted;
        let (columns, values, rare) = (&mut columns[..len], &mut values[..len], &mut rare[..len]);
        let (mut commons, mut rares) = (0, 0);
        for (&index, &value) in indices.iter().zip(query.values()) {
            let column = self.directory.get(index);
            (columns[commons], values[commons], rare[rares]) =
                (column.start, value, (column, value));
            commons += usize::from(column.is_common());
            rares += usize::from((1..Column::IN_BLOCKS).contains(&column.len));
        }
        (zip(&columns[..commons], values), &rare[..rares])
    }

    #[inline]
    fn postings(&self, column: Column) -> &[Posting] {
        &self.postings[column.start as usize..][..column.len as usize]
    }
}

#[inline(always)]
fn indices_below(span: u32, query: Row<'_>) -> &[u32] {
    let indices = query.indices();
    &indices[..indices.iter().rposition(|&index| index < span).map_or(0, |last| last + 1)]
}

#[inline(always)]
fn zip<'t>(columns: &'t [u32], values: &'t [f32]) -> impl Entries + use<'t> {
    columns.iter().zip(values).map(|(&column, &value)| (column as usize, value))
}
