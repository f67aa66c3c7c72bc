//! Readers for `TextSource` that ignore the zeros with which a tape, an archive or a transfer has padded a file.

use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;

/// Reads text without the zeros at its end. Zeros before more text are damage, so they stay for the parser to refuse.
pub struct ZeroTrimReader<R> {
    input: BufReader<R>,
    /// Zeros that were skipped but turned out to have text after them, and are still to be handed out.
    pending_zeros: usize,
}

impl<R: Read> ZeroTrimReader<R> {
    pub fn new(input: R) -> Self {
        Self { input: BufReader::with_capacity(64 << 10, input), pending_zeros: 0 }
    }
}

/// Skips a run of zeros. Gives its length, and whether any input follows.
fn skip_zeros(input: &mut impl BufRead) -> io::Result<(usize, bool)> {
    let mut count = 0;
    loop {
        let bytes = input.fill_buf()?;
        match bytes.iter().take_while(|&&byte| byte == 0).count() {
            0 => return Ok((count, !bytes.is_empty())),
            zeros => {
                input.consume(zeros);
                count += zeros;
            }
        }
    }
}

impl<R: Read> Read for ZeroTrimReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.pending_zeros == 0 {
            let (zeros, true) = skip_zeros(&mut self.input)? else { return Ok(0) };
            self.pending_zeros = zeros;
        }
        if self.pending_zeros > 0 {
            let count = self.pending_zeros.min(buffer.len());
            buffer[..count].fill(0);
            self.pending_zeros -= count;
            return Ok(count);
        }
        let bytes = self.input.fill_buf()?;
        let bytes = &bytes[..bytes.len().min(buffer.len())];
        let count = memchr::memchr(0, bytes).unwrap_or(bytes.len());
        buffer[..count].copy_from_slice(&bytes[..count]);
        self.input.consume(count);
        Ok(count)
    }
}

/// Decompresses any number of gzip members. Zeros may follow the last member, as the gzip command allows.
pub struct GzipReader<R>(Option<GzDecoder<BufReader<R>>>);

impl<R: Read> GzipReader<R> {
    pub fn new(input: R) -> Self {
        Self(Some(GzDecoder::new(BufReader::with_capacity(32 << 10, input))))
    }
}

impl<R: Read> Read for GzipReader<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = self.0.as_mut().filter(|_| !buffer.is_empty()) {
            if let count @ 1.. = member.read(buffer)? {
                return Ok(count);
            }
            self.0 = match skip_zeros(member.get_mut())? {
                (_, false) => None,
                (0, true) => self.0.take().map(|member| GzDecoder::new(member.into_inner())),
                _ => return Err(io::Error::other("more data follows a run of zeros")),
            };
        }
        Ok(0)
    }
}
