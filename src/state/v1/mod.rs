//! Format 1, frozen. Nothing in this folder may change.
//!
//! It was `postcard`, which goes by position, so these types have the released fields in their
//! released order. Their names are those of format 2, so to migrate is to decode and encode again,
//! and a field that was added later takes its default. Of the live types, only the library's own
//! are used, whose serialised form is a promise in itself.
//!
//! A checkpoint was five blocks, each after its length in eight little-endian bytes: the source,
//! the intake, the engine, the output and the pager.

mod engine;
mod intake;
pub(super) mod model;
mod pager;
mod positions;

use std::io;
use std::ops::Range;

use serde::Serialize;
use serde::de::DeserializeOwned;

use self::positions::{NatsPlace, NatsPosition, Place, Position};
use super::encoding::{damaged, encode};
use super::envelope::payload_range;
use super::section::Name;
use super::store::Transport;

/// Gives `add` the sections of format 2 that a `sealed` checkpoint stands for.
pub(super) fn migrate(
    sealed: Vec<u8>,
    transport: Transport,
    mut add: impl FnMut(Name, Vec<u8>) -> io::Result<()>,
) -> io::Result<()> {
    let [source, intake, engine, output, pager] = blocks(&sealed)?;
    let (source, output) = (&sealed[source], &sealed[output]);
    let (source, output) = match transport {
        Transport::Files => (recode::<Position>(source)?, recode::<Option<Place>>(output)?),
        Transport::Nats => (recode::<NatsPosition>(source)?, recode::<NatsPlace>(output)?),
    };
    add(Name::Source, source)?;
    add(Name::Output, output)?;
    add(Name::Intake, recode::<intake::Intake>(&sealed[intake])?)?;
    add(Name::Pager, recode::<pager::Pager>(&sealed[pager])?)?;

    let mut rest = Shrinking { bytes: sealed, read: engine.start };
    rest.bytes.truncate(engine.end);
    let front = rest.take()?;
    for _ in 0..rest.take::<u64>()? {
        let sections = rest.take::<engine::Key>()?.sections();
        sections.into_iter().try_for_each(|(name, bytes)| add(name, bytes))?;
    }
    add(Name::Engine, encode(&engine::Engine { front, ledger: rest.take()? }))
}

fn blocks(sealed: &[u8]) -> io::Result<[Range<usize>; 5]> {
    let Range { mut start, end } = payload_range(sealed);
    let mut blocks = <[Range<usize>; 5]>::default();
    for block in &mut blocks {
        let length = sealed[start..end].split_first_chunk().and_then(|(length, rest)| {
            usize::try_from(u64::from_le_bytes(*length)).ok().filter(|&it| it <= rest.len())
        });
        *block =
            start + 8..start + 8 + length.ok_or_else(|| damaged("state", "it is cut short"))?;
        start = block.end;
    }
    Ok(blocks)
}

fn recode<T: DeserializeOwned + Serialize>(bytes: &[u8]) -> io::Result<Vec<u8>> {
    postcard::from_bytes::<T>(bytes).map(|it| encode(&it)).map_err(|error| damaged("state", error))
}

/// Bytes that give back their memory as they are read, so that the keys are never there twice.
struct Shrinking {
    bytes: Vec<u8>,
    read: usize,
}

impl Shrinking {
    fn take<T: DeserializeOwned>(&mut self) -> io::Result<T> {
        let (value, rest) = postcard::take_from_bytes(&self.bytes[self.read..])
            .map_err(|error| damaged("state", error))?;
        self.read = self.bytes.len() - rest.len();
        if self.read > self.bytes.len() / 8 {
            self.bytes.drain(..std::mem::take(&mut self.read));
            self.bytes.shrink_to_fit();
        }
        Ok(value)
    }
}
