//! Compression, known by a file's first bytes and never by its name.

use std::io::{self, BufRead, BufReader, ErrorKind, Read};

use flate2::bufread::GzDecoder;

const GZIP: &[u8] = b"\x1f\x8b";
const UNSUPPORTED: [(&[u8], &str); 4] = [
    (b"\x28\xb5\x2f\xfd", "zstdcat"),
    (b"\xfd7zXZ", "xzcat"),
    (b"BZh91AY&", "bzcat"),
    (b"PK\x03\x04", "unzip -p"),
];

/// Enough of a file to tell how it is packed.
pub(super) const MAGIC_LENGTH: usize = 8;

/// Whether content that begins with `first` is gzip; `None` if that takes more bytes to tell.
pub(super) fn is_gzip(first: &[u8]) -> io::Result<Option<bool>> {
    if let Some((_, tool)) = UNSUPPORTED.iter().find(|(magic, _)| first.starts_with(magic)) {
        let message = format!("only gzip is unpacked here; pipe it in through `{tool}`");
        return Err(io::Error::new(ErrorKind::Unsupported, message));
    }
    Ok((first.len() >= GZIP.len() || !GZIP.starts_with(first)).then(|| first.starts_with(GZIP)))
}

/// Says what a decoder's error means; others pass unchanged.
pub(super) fn explain(error: io::Error) -> io::Error {
    let message = match error.kind() {
        ErrorKind::UnexpectedEof => "its gzip data is cut short".to_owned(),
        ErrorKind::InvalidInput => format!("its gzip data is damaged ({error})"),
        _ => return error,
    };
    io::Error::new(ErrorKind::InvalidData, message)
}

/// Unpacks one gzip member after another. Zeros may follow each, as tapes and some copies leave them.
pub(super) struct Gunzip<R> {
    /// `None` only while one member gives way to the next.
    member: Option<GzDecoder<BufReader<R>>>,
}

impl<R: Read> Gunzip<R> {
    pub(super) fn new(packed: R) -> Self {
        Self { member: Some(GzDecoder::new(BufReader::with_capacity(32 << 10, packed))) }
    }

    pub(super) fn packed(&mut self) -> Option<&mut R> {
        self.member.as_mut().map(|member| member.get_mut().get_mut())
    }
}

impl<R: Read> Read for Gunzip<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = self.member.as_mut().filter(|_| !buffer.is_empty()) {
            if let count @ 1.. = member.read(buffer)? {
                return Ok(count);
            }
            let rest = member.get_mut().fill_buf()?;
            match rest.iter().take_while(|&&byte| byte == 0).count() {
                _ if rest.is_empty() => break,
                0 => self.member = self.member.take().map(|it| GzDecoder::new(it.into_inner())),
                zeros => member.get_mut().consume(zeros),
            }
        }
        Ok(0)
    }
}
