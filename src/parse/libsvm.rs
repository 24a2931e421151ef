//! LIBSVM's sparse format: a label, then `index:value` pairs.

use super::fault::Fault;
use super::fields::Parsed;
use super::limits::SPARSE_INDEX;
use super::number::{digits, leading, plain};

/// Buffers that the next line reuses.
#[derive(Debug, Default)]
pub(super) struct Libsvm {
    indices: Vec<u32>,
    values: Vec<f64>,
}

fn tokens(line: &[u8]) -> impl Iterator<Item = &[u8]> {
    let data = &line[..memchr::memchr(b'#', line).unwrap_or(line.len())];
    data.split(u8::is_ascii_whitespace)
        .filter(|token| !token.is_empty() && !token.starts_with(b"qid:"))
}

/// Whether the line is a label and pairs, valid or not.
pub(super) fn looks_like(line: &[u8]) -> bool {
    let is_pair = |token: &[u8]| {
        let (index, value) =
            token.split_at(token.iter().take_while(|byte| byte.is_ascii_digit()).count());
        !index.is_empty()
            && value.starts_with(b":")
            && fast_float2::parse::<f64, _>(&value[1..]).is_ok()
    };
    let mut tokens = tokens(line).peekable();
    tokens.next_if(|label| !plain(label).is_nan());
    tokens.peek().is_some() && tokens.all(is_pair)
}

impl Libsvm {
    pub(super) fn parse(&mut self, line: &[u8]) -> Result<Parsed<'_>, Fault> {
        self.indices.clear();
        self.values.clear();
        let mut rest = line.trim_ascii_start();
        let label =
            tokens(rest).next().filter(|token| !token.contains(&b':') && rest.starts_with(token));
        if let Some(label) = label.filter(|label| plain(label).is_nan()) {
            return Err(Fault::with_quote("the label ", label, " is not a number"));
        }
        rest = &rest[label.map_or(0, <[u8]>::len)..];
        while let Some((index, value, after)) = usual_pair(rest) {
            self.indices.push(index);
            self.values.push(value);
            rest = after;
        }
        for token in tokens(rest) {
            let (index, value) = pair(token)?;
            self.indices.push(index);
            self.values.push(value);
        }
        if !self.indices.is_sorted_by(|a, b| a < b) {
            self.sort()?;
        }
        Ok(Parsed::Pairs { label: label.map(plain), indices: &self.indices, values: &self.values })
    }

    fn sort(&mut self) -> Result<(), Fault> {
        let mut pairs: Vec<_> = self.indices.drain(..).zip(self.values.drain(..)).collect();
        pairs.sort_by_key(|pair| pair.0);
        if let Some(twice) = pairs.windows(2).find(|two| two[0].0 == two[1].0) {
            return Err(Fault::in_field(&twice[0].0.to_string(), "duplicate index"));
        }
        (self.indices, self.values) = pairs.into_iter().unzip();
        Ok(())
    }
}

/// A space and a valid pair, read in one pass, and what follows them.
#[inline]
fn usual_pair(text: &[u8]) -> Option<(u32, f64, &[u8])> {
    let mut index = 0;
    let colon = digits(text.strip_prefix(b" ")?, 0, &mut index);
    let rest = text[1 + colon..].strip_prefix(b":")?;
    let (value, length) = leading(rest)?;
    let is_valid = (1..10).contains(&colon) && index <= u64::from(SPARSE_INDEX);
    (is_valid && matches!(rest.get(length), None | Some(b' ')))
        .then(|| (index as u32, value, &rest[length..]))
}

fn pair(token: &[u8]) -> Result<(u32, f64), Fault> {
    let (digits, rest) =
        token.split_at(token.iter().take_while(|byte| byte.is_ascii_digit()).count());
    let Some(value) = rest.strip_prefix(b":").filter(|_| !digits.is_empty()) else {
        return Err(Fault::with_quote("", token, " is not index:value with a whole index"));
    };
    let index = digits.iter().fold(0_u32, |index, digit| {
        index.saturating_mul(10).saturating_add(u32::from(digit - b'0'))
    });
    if index > SPARSE_INDEX {
        return Err(Fault::with_quote(
            "the index ",
            digits,
            &format!(" is over the limit of {SPARSE_INDEX}"),
        ));
    }
    match plain(value) {
        number if number.is_nan() => {
            Err(Fault::with_quote("", value, " is not a finite number")
                .with_field(&index.to_string()))
        }
        number => Ok((index, number)),
    }
}
