//! The records of files that are neither FASTA nor FASTQ.

use super::RecordParser;
use crate::error::{Error, ErrorContext, Result};
use crate::sequence::flat_file::{FlatFileFormat, FlatFileHeader};
use crate::sequence::{MAX_TITLE_BYTES, ParseWarning, Sequence, code, decode_text, letters};

/// A sequence is wrapped at this many letters or more, and a peptide or a primer is shorter.
const MIN_WRAP_WIDTH: usize = 50;

/// Whether a header begins with one of PIR's types of sequence.
pub fn is_pir(title: &str) -> bool {
    matches!(title.as_bytes(), [a, b, b';', ..] if [b"P1", b"F1", b"DL", b"DC", b"RL", b"RC", b"N1", b"N3", b"D1", b"XX"].contains(&&[*a, *b]))
}

impl RecordParser<'_> {
    fn append_letters(&mut self, line: &[u8], record: &mut Sequence) -> Result<()> {
        let start = record.residues.len();
        if self.keeps_case {
            letters::record_case(line, &mut record.lowercase, start);
        }
        let appended = letters::append(line, &mut record.residues, &mut self.warnings);
        self.check_letters(record, start, appended)
    }

    /// What follows a header that looks like PIR's: a description, and letters up to a `*`. Without those it is FASTA.
    pub(super) fn read_pir(&mut self, header_line: u64, record: &mut Sequence) -> Result<()> {
        let in_record = |parser: &Self| parser.next_byte.is_some_and(|first| first != b'>');
        let (mut second, non_dna_error) = (Vec::new(), self.non_dna_error.clone());
        if in_record(self) && self.lines.number() == header_line + 1 {
            second = self.lines.read_rest(usize::MAX).context(&self.name)?;
            self.next_line()?;
        }
        let mut is_ended = false;
        while in_record(self) {
            if is_ended {
                // References and features may follow the letters.
                let line = self.read_text()?;
                match line.as_bytes() {
                    [b'A'..=b'Z', b';', ..] => self.warn(ParseWarning::SkippedComment),
                    line => self.append_letters(line, record)?,
                }
                self.next_line()?;
            } else {
                self.read_sequence_line(record, false)?;
            }
            is_ended = record.residues.last() == Some(&code(b'*'));
        }
        if is_ended {
            record.residues.pop();
            record.title = self.make_title(&format!("{} {}", &record.title[3..], decode_text(&second).0.trim()))?;
            self.warn(ParseWarning::PirDescription);
        } else {
            let rest = Vec::from_iter(record.cased_letters().map(|letter| letter as u8));
            (record.residues, record.lowercase, self.non_dna_error) = (Vec::new(), Vec::new(), non_dna_error);
            self.append_letters(&[second, rest].concat(), record)?;
        }
        Ok(())
    }

    pub(super) fn read_flat_record(&mut self, format: FlatFileFormat, record: &mut Sequence) -> Result<()> {
        let ([first, last], mut header) = (format.header_keys(), None::<FlatFileHeader>);
        loop {
            let (is_indented, line) = (self.lines.is_indented(), self.read_text()?);
            let (key, text) =
                if is_indented { ("", &line[..]) } else { line.split_once([' ', '\t']).unwrap_or((&line, "")) };
            if (key == first) != header.is_none() {
                return Err(self.error(format_args!("expected a record from '{first}' to '//'")));
            }
            let header = header.get_or_insert_default();
            header.add_line(key, text.trim());
            self.next_byte = self.lines.next_line().context(&self.name)?;
            if key == last || key == "//" || self.next_byte.is_none() || header.description.len() > MAX_TITLE_BYTES {
                record.title = self.make_title(&header.title())?;
                if key == "//" {
                    return Ok(());
                }
                break;
            }
        }
        // The next record's first line is never indented, and those with letters are.
        while self.next_byte.is_some_and(|byte| byte != b'/' && (self.lines.is_indented() || byte.is_ascii_digit())) {
            self.read_sequence_line(record, false)?;
        }
        if self.read_text()?.trim_end() != "//" {
            return Err(
                self.error(format_args!("record {} does not end with '//'; the file may be cut short", record.id()))
            );
        }
        self.next_line()
    }

    /// The whole of a file with no header, or its next line.
    pub(super) fn read_headerless(&mut self, title: &str, record: &mut Sequence) -> Result<()> {
        self.has_line_records = self.allows_line_records;
        record.title = if self.has_line_records { format!("Query_{}", self.record_count) } else { title.to_owned() };
        let (mut width, mut last, mut is_wrapped) = (None, 0, true);
        while self.next_byte.is_some_and(|first| first != b'>') && (width.is_none() || !self.has_line_records) {
            let (before, location) = (record.residues.len(), self.location());
            // RefSeq's accessions, such as NP_000509.1, fail at their third character.
            let is_refseq = match self.read_sequence_line(record, false) {
                Err(_)
                    if record.residues.len() == before + 2
                        && self.invalid_char == Some(letters::InvalidChar::Character('_')) =>
                {
                    true
                }
                result => result.map(|_| false)?,
            };
            if is_refseq || self.warnings.contains(&ParseWarning::DroppedDigits) && self.next_byte != Some(b'>') {
                let what =
                    "this looks like a list of accessions or other ids, not a sequence; give their sequences as FASTA";
                return Err(Error::input(what).context(location));
            }
            let length = record.residues.len() - before;
            is_wrapped &= width.is_none_or(|width| width >= MIN_WRAP_WIDTH && last == width && length <= width);
            (width, last) = (width.or(Some(length)), length);
        }
        if self.next_byte == Some(b'>')
            && (self.has_line_records && self.record_count > 1 || !record.residues.is_empty())
        {
            return Err(self.error("there is text above this first header; remove it, or start it with '>' or ';'"));
        }
        self.has_line_records &= self.next_byte != Some(b'>');
        if !is_wrapped {
            self.warn(ParseWarning::JoinedLines);
        } else if self.has_line_records && self.record_count == 1 && last >= MIN_WRAP_WIDTH && self.next_byte.is_some()
        {
            self.warn(ParseWarning::SplitLines);
        }
        Ok(())
    }
}
