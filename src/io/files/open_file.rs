//! One open file, plain or gzipped, and how far it has been read. Offsets count the content's raw
//! bytes, after unpacking.

use std::fs::{File, Metadata};
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::os::unix::fs::{FileExt, OpenOptionsExt};
use std::path::Path;

use rustix::fs::{OFlags, SeekFrom};

use super::{holes, packing};
use crate::io::identity::{Mark, SAMPLE, Trail};

pub(super) struct OpenFile {
    file: File,
    gzip: Option<Box<BufReader<packing::Gunzip<File>>>>,
    trail: Trail,
}

/// How a file's content compares with a mark.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Fit {
    /// It is other content, or too short.
    None,
    /// It has the mark, and more after it.
    Longer,
    /// It ends at the mark.
    Exact,
}

impl OpenFile {
    pub(super) fn open(path: &Path) -> io::Result<Self> {
        #[cfg(test)]
        super::tests::races::let_rival_act();
        // Should the name have become a pipe's, a plain open would wait for its writer.
        let flags = OFlags::NONBLOCK.bits() as i32;
        let file = File::options().read(true).custom_flags(flags).open(path)?;
        let mut open_file = Self { file, gzip: None, trail: Trail::default() };
        open_file.sniff()?;
        Ok(open_file)
    }

    /// Returns false while there are too few bytes to tell whether it is gzip.
    fn sniff(&mut self) -> io::Result<bool> {
        let mut first = [0; packing::MAGIC_LENGTH];
        let count = self.file.read_at(&mut first, 0)?;
        let is_gzip = packing::is_gzip(&first[..count])?;
        if is_gzip == Some(true) {
            self.gzip =
                Some(Box::new(BufReader::new(packing::Gunzip::new(self.file.try_clone()?))));
        }
        Ok(is_gzip.is_some())
    }

    pub(super) fn is_packed(&self) -> bool {
        self.gzip.is_some()
    }

    pub(super) fn trail(&self) -> &Trail {
        &self.trail
    }

    pub(super) fn metadata(&self) -> io::Result<Metadata> {
        self.file.metadata()
    }

    /// How many of the bytes on disk are behind us.
    pub(super) fn consumed(&self) -> u64 {
        match self.gzip {
            Some(_) => (&self.file).stream_position().unwrap_or(0),
            None => self.trail.offset(),
        }
    }

    /// Whether what we have read is still there: false after a truncation, even if it has regrown.
    pub(super) fn is_intact(&self) -> io::Result<bool> {
        #[cfg(test)]
        super::tests::races::let_rival_act();
        Ok(self.is_packed() || self.trail.is_in(&self.file)?)
    }

    pub(super) fn has_more(&mut self) -> io::Result<bool> {
        // It may have been empty when it was opened.
        if self.trail.offset() == 0 && !self.is_packed() && !self.sniff()? {
            return Ok(false);
        }
        match &mut self.gzip {
            Some(gzip) => Ok(!gzip.fill_buf().map_err(packing::explain)?.is_empty()),
            None => Ok(self.file.read_at(&mut [0], self.trail.offset())? > 0),
        }
    }

    /// Reads the next chunk without moving on; [`Self::accept`] does that.
    pub(super) fn fetch(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        #[cfg(test)]
        super::tests::races::let_rival_act();
        match &mut self.gzip {
            Some(gzip) => gzip.read(buffer).map_err(packing::explain),
            None => self.file.read_at(buffer, self.trail.offset()),
        }
    }

    /// Moves past a fetched chunk, and returns its length without holes.
    pub(super) fn accept(&mut self, chunk: &mut [u8]) -> usize {
        let length = holes::pass(&mut self.trail, chunk);
        if length == 0 && !self.is_packed() {
            // The file system may know where the hole ends.
            let offset = self.trail.offset();
            if let Ok(data) = rustix::fs::seek(&self.file, SeekFrom::Data(offset)) {
                self.trail.push_zeros(data.saturating_sub(offset));
            }
        }
        length
    }

    /// Moves forward to `offset`, or as far as there is content that can be read.
    pub(super) fn skip_to(&mut self, offset: u64) -> io::Result<()> {
        let Some(gzip) = &mut self.gzip else {
            let reachable = offset.min(self.file.metadata()?.len());
            self.trail = Trail::at(&self.file, reachable)?.unwrap_or_default();
            return Ok(());
        };
        while self.trail.offset() < offset {
            let bytes = match gzip.fill_buf() {
                Ok(bytes) if !bytes.is_empty() => bytes,
                Err(error) if error.raw_os_error().is_some() => return Err(error),
                _ => break,
            };
            let count = (offset - self.trail.offset()).min(bytes.len() as u64) as usize;
            self.trail.push(&bytes[..count]);
            gzip.consume(count);
        }
        Ok(())
    }

    /// How the file fits a mark, taking gzip of the right beginning and length on trust.
    pub(super) fn quick_fit(&mut self, mark: &Mark) -> io::Result<Fit> {
        let is_whole = self.begins_like(mark)?
            && self.trail.offset() < mark.offset
            && self.unpacked_length()? == Some(mark.offset as u32);
        if is_whole { Ok(Fit::Exact) } else { self.fit(mark) }
    }

    fn begins_like(&mut self, mark: &Mark) -> io::Result<bool> {
        self.skip_to(mark.offset.min(SAMPLE as u64))?;
        Ok(self.trail.mark().begins_like(mark))
    }

    /// Compares a newly opened file with `mark`.
    pub(super) fn fit(&mut self, mark: &Mark) -> io::Result<Fit> {
        if !self.begins_like(mark)? {
            return Ok(Fit::None);
        }
        self.skip_to(mark.offset)?;
        Ok(match self.trail.mark() == *mark {
            false => Fit::None,
            true if self.has_more().unwrap_or(true) => Fit::Longer,
            true => Fit::Exact,
        })
    }

    /// Gzip ends with the length of its content, modulo 2³².
    fn unpacked_length(&self) -> io::Result<Option<u32>> {
        let mut length = [0; 4];
        let Some(start) = self.file.metadata()?.len().checked_sub(4).filter(|_| self.is_packed())
        else {
            return Ok(None);
        };
        self.file.read_exact_at(&mut length, start)?;
        Ok(Some(u32::from_le_bytes(length)))
    }

    /// Whether this file begins with the content that left `trail`.
    pub(super) fn holds(&self, trail: &Trail) -> io::Result<bool> {
        Ok(!self.is_packed() && trail.is_in(&self.file)?)
    }

    /// Puts the first whole lines that are behind us into `buffer`, and returns their length.
    pub(super) fn head(&self, path: &Path, buffer: &mut [u8]) -> io::Result<usize> {
        let wanted = self.trail.offset().min(buffer.len() as u64) as usize;
        let mut count = 0;
        if self.is_packed() {
            let mut again = Self::open(path)?;
            while let more @ 1.. = again.fetch(&mut buffer[count..wanted])? {
                count += more;
            }
        } else {
            count = self.file.read_at(&mut buffer[..wanted], 0)?;
        }
        let length = holes::pass(&mut Trail::default(), &mut buffer[..count]);
        let last = memchr::memrchr2(b'\n', b'\r', &buffer[..length]);
        Ok(last.map_or(0, |newline| self.after(newline).min(length)))
    }

    /// Where the line after the `newline` of a chunk begins.
    pub(super) fn after(&self, newline: usize) -> usize {
        (newline + 1).next_multiple_of(if holes::is_utf16(&self.trail) { 2 } else { 1 })
    }

    pub(super) fn is_mid_line(&self) -> bool {
        holes::is_mid_line(&self.trail)
    }
}
