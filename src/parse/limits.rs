//! How large an input may be. `docs/reference/input.md` lists these for users.

/// Bytes in a line, or in a CSV row that spans lines.
pub(crate) const LINE_BYTES: usize = 4 << 20;
/// Fields in one record.
pub(crate) const FIELDS: usize = 16_384;
/// Distinct field names over the whole input; later ones are passed over.
pub(crate) const NAMES: usize = 32_768;
/// Bytes in a field's dotted name, or in a key.
pub(crate) const NAME_BYTES: usize = 512;
/// Levels of JSON objects and arrays.
pub(crate) const NESTING: usize = 64;
/// Named features.
pub(crate) const FEATURES: usize = 4096;
/// The largest LIBSVM index.
pub(crate) const SPARSE_INDEX: u32 = 99_999_999;
/// Lines held while the format and the header are unknown.
pub(crate) const LOOK_AHEAD: usize = 32;
/// Lines that a quoted CSV cell may span.
pub(crate) const QUOTED_LINES: usize = 128;
/// Bytes of a line, and of those that continue it, that are kept as a sample.
pub(crate) const SAMPLE_BYTES: usize = 1024;
/// Bytes of a text field's value that are kept to name a culprit.
pub(crate) const VALUE_BYTES: usize = 200;
