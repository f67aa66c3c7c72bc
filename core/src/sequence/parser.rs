//! Parses records from FASTA, FASTQ, PIR and flat files, and from files with no header. Files of queries and the
//! sequence files of a database are both read here.
//!
//! The `bio` crate's alphabets and readers take ASCII letters as they are, whereas swoop needs its own letter codes and
//! the line number of each fault.

mod other_formats;

use std::fmt::Display;

use super::flat_file::FlatFileFormat;
use super::line_reader::LineReader;
use super::text_source::{TextSource, decode_text};
use super::{
    Alphabet, MAX_LENGTH, MAX_TITLE_BYTES, ParseWarning, ParseWarnings, Sequence, check_title, code, letter, letters,
};
use crate::error::{Error, ErrorContext, Result};

/// Reads the records of one [`TextSource`], one at a time.
pub struct RecordParser<'a> {
    /// The source's name, for errors.
    name: String,
    lines: LineReader<'a>,
    flat_format: Option<FlatFileFormat>,
    /// The first byte of the line that has been reached but not read. `None` at the end of the input.
    next_byte: Option<u8>,
    /// The title for a file with no header. `None` if such a file is refused.
    headerless_title: Option<&'static str>,
    /// Whether each line of a file with no header is a record.
    allows_line_records: bool,
    /// Whether this file has turned out to have no header, and is being read as one record a line.
    has_line_records: bool,
    keeps_case: bool,
    keeps_qualities: bool,
    keeps_stops_and_empty: bool,
    record_count: u64,
    /// The warnings about the record that is being read.
    warnings: Vec<ParseWarning>,
    /// The error for the first letter that is not DNA. It is saved because the alphabet may not be known yet.
    non_dna_error: Option<Error>,
    /// The character that was refused as a residue, once one has been.
    invalid_char: Option<letters::InvalidChar>,
}

impl<'a> RecordParser<'a> {
    pub fn new(source: TextSource<'a>) -> Result<Self> {
        let mut parser = Self {
            name: source.name,
            lines: LineReader::new(source.text),
            flat_format: source.flat_format,
            next_byte: None,
            headerless_title: None,
            allows_line_records: false,
            has_line_records: false,
            keeps_case: false,
            keeps_qualities: false,
            keeps_stops_and_empty: false,
            record_count: 0,
            warnings: Vec::new(),
            non_dna_error: None,
            invalid_char: None,
        };
        parser.next_line()?;
        // A comment above the first record cannot hide residues, so it needs no warning.
        parser.warnings.clear();
        Ok(parser)
    }

    /// Also takes a file that is one sequence with no header, and gives it this title.
    pub fn allow_headerless(mut self, title: &'static str) -> Self {
        self.headerless_title = Some(title);
        self
    }

    /// Sets whether each line of a file with no header is a separate sequence.
    pub fn allow_line_records(self, allows_line_records: bool) -> Self {
        Self { allows_line_records, ..self }
    }

    pub fn keep_qualities(self, keeps_qualities: bool) -> Self {
        Self { keeps_qualities, ..self }
    }

    /// Sets whether [`Sequence::lowercase`] is filled in.
    pub fn keep_case(self, keeps_case: bool) -> Self {
        Self { keeps_case, ..self }
    }

    /// As BLAST does, keeps a final stop and gives empty records too.
    pub fn keep_stops_and_empty(self) -> Self {
        Self { keeps_stops_and_empty: true, ..self }
    }

    /// The error to give if what has been read so far must be DNA.
    pub fn non_dna_error(&self) -> Option<&Error> {
        self.non_dna_error.as_ref()
    }

    /// The next record. Empty records are skipped with a warning, except after [`Self::keep_stops_and_empty`].
    pub fn next_record(&mut self, warnings: &mut ParseWarnings) -> Result<Option<Sequence>> {
        while let Some(marker) = self.next_byte {
            self.record_count += 1;
            let mut record = Sequence::default();
            match (marker, self.flat_format, self.headerless_title) {
                (_, Some(flat_format), _) => self.read_flat_record(flat_format, &mut record)?,
                (b'>', ..) if !self.has_line_records => self.read_fasta(&mut record)?,
                (b'@', ..) if !self.has_line_records => self.read_fastq(&mut record)?,
                (.., Some(title)) if self.record_count == 1 || self.has_line_records => {
                    self.read_headerless(title, &mut record)?
                }
                _ => return Err(self.error("expected a FASTA header ('>') or a FASTQ header ('@')")),
            }
            record.finish(self.keeps_stops_and_empty, std::mem::take(&mut self.warnings), warnings);
            if record.qualities.len() != record.residues.len() {
                record.qualities = Vec::new();
            }
            if self.keeps_stops_and_empty {
                return Ok(Some(record));
            }
            if !record.residues.is_empty() {
                warnings.check_repeated_id(record.id());
                return Ok(Some(record));
            }
            let last_word = record.title.rsplit([' ', '\t', ',', ';']).next().unwrap_or_default();
            let is_sequence = last_word.len() >= 15 && last_word.bytes().all(|byte| byte.is_ascii_uppercase());
            warnings
                .add(if is_sequence { ParseWarning::LettersInHeader } else { ParseWarning::EmptyRecord }, record.id());
        }
        Ok(None)
    }

    fn warn(&mut self, warning: ParseWarning) {
        if !self.warnings.contains(&warning) {
            self.warnings.push(warning);
        }
    }

    /// Moves to the next line that is neither blank nor a comment.
    fn next_line(&mut self) -> Result<()> {
        loop {
            self.next_byte = self.lines.next_line().context(&self.name)?;
            if !matches!(self.next_byte, Some(b';' | b'#' | b'!')) {
                return Ok(());
            }
            self.warn(ParseWarning::SkippedComment);
        }
    }

    /// The rest of the line. Reading stops a little past the longest allowed header.
    fn read_text(&mut self) -> Result<String> {
        let (text, is_windows_1252) = decode_text(&self.lines.read_rest(MAX_TITLE_BYTES + 1).context(&self.name)?);
        if is_windows_1252 {
            self.warn(ParseWarning::Windows1252);
        }
        Ok(text)
    }

    fn make_title(&self, text: &str) -> Result<String> {
        check_title(text).map_err(|error| error.context(self.location()))?;
        Ok(match text.trim() {
            "" => format!("unnamed_{}", self.record_count),
            title => title.to_owned(),
        })
    }

    fn read_header(&mut self) -> Result<String> {
        let text = self.read_text()?;
        self.make_title(&text[1..])
    }

    fn read_fasta(&mut self, record: &mut Sequence) -> Result<()> {
        record.title = self.read_header()?;
        let line = self.lines.number();
        self.next_line()?;
        if other_formats::is_pir(&record.title) {
            return self.read_pir(line, record);
        }
        while self.next_byte.is_some_and(|first| first != b'>') {
            self.read_sequence_line(record, false)?;
        }
        Ok(())
    }

    fn read_fastq(&mut self, record: &mut Sequence) -> Result<()> {
        record.title = self.read_header()?;
        self.next_line()?;
        let mut letters = 0;
        while self.next_byte.is_some_and(|first| first != b'+') {
            letters += self.read_sequence_line(record, true)?;
        }
        if self.next_byte.is_none() {
            return Err(self.error(format_args!("FASTQ record {} has no '+' line", record.id())));
        }
        // Qualities may start with any character, so only their count says where they end.
        let mut qualities = 0;
        while qualities < letters && self.lines.next_line().context(&self.name)?.is_some() {
            while let Some(chunk) = self.lines.next_chunk().context(&self.name)? {
                qualities += count_visible(chunk);
                if self.keeps_qualities && qualities <= letters {
                    record.qualities.extend(chunk.iter().filter(|byte| byte.is_ascii_graphic()));
                }
            }
        }
        let id = record.id();
        if qualities != letters {
            return Err(self.error(format_args!("FASTQ record {id} has {letters} letters but {qualities} qualities")));
        }
        self.next_line()?;
        if self.next_byte == Some(b'-') {
            if self.read_text()?.trim_end() != "--" {
                return Err(self.error("expected a FASTQ header ('@')"));
            }
            self.warn(ParseWarning::GrepSeparator);
            self.next_line()?;
        }
        Ok(())
    }

    /// Appends a line's letters to the record, and moves to the next line. In FASTQ, a dot is a no-call and is read as
    /// N, and the result is the count of visible characters, which the qualities must match. Otherwise the result is 0.
    fn read_sequence_line(&mut self, record: &mut Sequence, is_fastq: bool) -> Result<usize> {
        let mut visible = 0;
        while let Some(mut chunk) = self.lines.next_chunk().context(&self.name)? {
            let start = record.residues.len();
            let has_no_calls = is_fastq && chunk.contains(&b'.');
            let with_no_calls =
                has_no_calls.then(|| Vec::from_iter(chunk.iter().map(|&byte| if byte == b'.' { b'N' } else { byte })));
            chunk = with_no_calls.as_deref().unwrap_or(chunk);
            visible += if is_fastq { count_visible(chunk) } else { 0 };
            if self.keeps_case {
                letters::record_case(chunk, &mut record.lowercase, start);
            }
            let appended = letters::append(chunk, &mut record.residues, &mut self.warnings);
            self.check_letters(record, start, appended)?;
            if with_no_calls.is_some() {
                self.warn(ParseWarning::NoCalls);
            }
        }
        self.next_line().map(|()| visible)
    }

    /// Checks the letters from `start` on, which [`letters::append`] has just added with the result `appended`.
    fn check_letters(
        &mut self,
        record: &Sequence,
        start: usize,
        appended: Result<(), letters::InvalidChar>,
    ) -> Result<()> {
        if let Err(invalid) = appended {
            self.invalid_char = Some(invalid);
            return Err(self.error(format_args!("record {}: {invalid} is not a residue", record.id())));
        }
        if record.residues.len() > MAX_LENGTH {
            let message = format!("record {} is over the limit of {MAX_LENGTH} letters", record.id());
            return Err(Error::limit(message).context(self.location()));
        }
        if self.non_dna_error.is_some() || start == record.residues.len() {
            return Ok(());
        }
        // In DNA a `*` is wrong only once a letter follows it, so each check starts one letter back.
        let mut unchecked = &record.residues[start.saturating_sub(1)..];
        unchecked = unchecked.strip_suffix(&[code(b'*')]).unwrap_or(unchecked);
        if let Some(&residue) = unchecked.iter().find(|&&residue| !Alphabet::Dna.contains(residue)) {
            let (id, letter) = (record.id(), letter(residue));
            self.non_dna_error = Some(self.error(format_args!("record {id}: {letter:?} is not a DNA letter")));
        }
        Ok(())
    }

    fn location(&self) -> String {
        format!("{}, line {}", self.name, self.lines.number())
    }

    fn error(&self, message: impl Display) -> Error {
        Error::input(message).context(self.location())
    }
}

fn count_visible(text: &[u8]) -> usize {
    text.iter().filter(|byte| byte.is_ascii_graphic()).count()
}

#[cfg(test)]
mod tests;
