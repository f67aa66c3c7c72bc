//! Splits text into lines with any ending (LF, CRLF or CR), for the parsers of sequences, alignments and PSSMs.

use std::io::{self, Read};

const BUFFER_BYTES: usize = 128 << 10;
const BYTE_ORDER_MARK: &[u8] = b"\xef\xbb\xbf";

/// Reads lines from a stream and hands them out in chunks, so that a long line needs no more memory than a short one.
pub struct LineReader<'a> {
    input: Box<dyn Read + Send + 'a>,
    buffer: Vec<u8>,
    /// The first unread byte of `buffer`.
    position: usize,
    inside_line: bool,
    /// Whether the last byte was a CR, so that an LF after it ends no further line.
    after_cr: bool,
    is_indented: bool,
    number: u64,
}

impl<'a> LineReader<'a> {
    pub fn new(input: Box<dyn Read + Send + 'a>) -> Self {
        Self {
            input,
            buffer: Vec::new(),
            position: 0,
            inside_line: false,
            after_cr: false,
            is_indented: false,
            number: 0,
        }
    }

    /// The 1-based number of the current line.
    #[inline]
    pub fn number(&self) -> u64 {
        self.number
    }

    pub fn is_indented(&self) -> bool {
        self.is_indented
    }

    /// The rest of the current line. Reading stops with the first chunk that takes it past `max_bytes`.
    pub fn read_rest(&mut self, max_bytes: usize) -> io::Result<Vec<u8>> {
        let mut line = Vec::new();
        while line.len() <= max_bytes
            && let Some(chunk) = self.next_chunk()?
        {
            line.extend_from_slice(chunk);
        }
        Ok(line)
    }

    /// Moves to the next line that is not blank, past its indent, and gives its first byte without consuming it.
    #[inline]
    pub fn next_line(&mut self) -> io::Result<Option<u8>> {
        while self.next_chunk()?.is_some() {}
        let mut counted = false;
        self.is_indented = false;
        loop {
            let unread = self.fill_buffer()?;
            let Some(&byte) = unread.first() else { return Ok(None) };
            // Files joined with `cat` have byte order marks in the middle.
            let is_bom = byte == BYTE_ORDER_MARK[0] && unread.starts_with(BYTE_ORDER_MARK);
            if std::mem::take(&mut self.after_cr) && byte == b'\n' {
                self.position += 1;
                continue;
            }
            self.number += u64::from(!counted);
            counted = !matches!(byte, b'\n' | b'\r');
            self.after_cr = byte == b'\r';
            match byte {
                _ if is_bom => self.position += BYTE_ORDER_MARK.len(),
                b' ' | b'\t'..=b'\r' | 0x1a => (self.position, self.is_indented) = (self.position + 1, counted),
                _ => {
                    self.inside_line = true;
                    return Ok(Some(byte));
                }
            }
        }
    }

    /// The next chunk of the current line, or `None` at its end. No chunk ends inside a UTF-8 character.
    #[inline]
    pub fn next_chunk(&mut self) -> io::Result<Option<&[u8]>> {
        if !self.inside_line {
            return Ok(None);
        }
        let unread = self.fill_buffer()?;
        let (length, ending) = match memchr::memchr2(b'\n', b'\r', unread) {
            Some(end) => (end, Some(unread[end])),
            None if unread.len() < 8 => (unread.len(), None),
            None => {
                let last = unread.len() - 1;
                let start = (last - 3..=last).rfind(|&at| unread[at] & 0xc0 != 0x80);
                (start.unwrap_or(last), None)
            }
        };
        self.inside_line = ending.is_none() && length > 0;
        self.after_cr = ending == Some(b'\r');
        let start = self.position;
        self.position += length + usize::from(ending.is_some());
        Ok(Some(&self.buffer[start..start + length]))
    }

    /// The unread bytes: at least eight, unless the input ends sooner.
    #[inline]
    fn fill_buffer(&mut self) -> io::Result<&[u8]> {
        if self.buffer.len() - self.position < 8 {
            self.buffer.drain(..self.position);
            self.position = 0;
            self.input.by_ref().take(BUFFER_BYTES as u64).read_to_end(&mut self.buffer)?;
        }
        Ok(&self.buffer[self.position..])
    }
}

/// The lines of a whole text, with any ending, each with its number from 1.
pub fn numbered_lines(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let lines = text.split('\n').flat_map(|line| line.strip_suffix('\r').unwrap_or(line).split('\r'));
    (1..).zip(lines.map(|line| line.trim_start_matches('\u{feff}').trim_end_matches('\x1a')))
}
