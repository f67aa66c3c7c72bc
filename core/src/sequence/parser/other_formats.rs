//! The parts of [`RecordParser`] that read PIR, flat files, and files with no header.

use super::RecordParser;
use crate::error::{Error, ErrorContext, Result};
use crate::sequence::flat_file::{FlatFileFormat, FlatFileHeader};
use crate::sequence::{MAX_TITLE_BYTES, ParseWarning, Sequence, code, decode_text, letters};

/// The shortest line that is taken for a part of a wrapped sequence. A peptide or a primer is shorter.
const MIN_WRAP_WIDTH: usize = 50;

/// Whether a header begins with one of PIR's types of sequence.
pub fn is_pir(title: &str) -> bool {
    const TYPES: [&[u8; 2]; 10] = [b"P1", b"F1", b"DL", b"DC", b"RL", b"RC", b"N1", b"N3", b"D1", b"XX"];
    matches!(title.as_bytes(), [a, b, b';', ..] if TYPES.contains(&&[*a, *b]))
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

    /// Reads what follows a header that looks like PIR's: a line of description, and letters up to a `*`. If the
    /// letters do not end in `*`, the record is FASTA after all, and its second line holds letters too.
    pub(super) fn read_pir(&mut self, header_line: u64, record: &mut Sequence) -> Result<()> {
        let in_record = |parser: &Self| parser.next_byte.is_some_and(|first| first != b'>');
        let mut second_line = Vec::new();
        let non_dna_error = self.non_dna_error.clone();
        if in_record(self) && self.lines.number() == header_line + 1 {
            second_line = self.lines.read_rest(usize::MAX).context(&self.name)?;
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
            record.title =
                self.make_title(&format!("{} {}", &record.title[3..], decode_text(&second_line).0.trim()))?;
            self.warn(ParseWarning::PirDescription);
        } else {
            let rest = Vec::from_iter(record.cased_letters().map(|letter| letter as u8));
            (record.residues, record.lowercase, self.non_dna_error) = (Vec::new(), Vec::new(), non_dna_error);
            self.append_letters(&[second_line, rest].concat(), record)?;
        }
        Ok(())
    }

    pub(super) fn read_flat_record(&mut self, format: FlatFileFormat, record: &mut Sequence) -> Result<()> {
        let [first_key, last_key] = format.header_keys();
        let mut header = None::<FlatFileHeader>;
        loop {
            let is_indented = self.lines.is_indented();
            let line = self.read_text()?;
            let (key, text) =
                if is_indented { ("", &line[..]) } else { line.split_once([' ', '\t']).unwrap_or((&line, "")) };
            if (key == first_key) != header.is_none() {
                return Err(self.error(format_args!("expected a record from '{first_key}' to '//'")));
            }
            let header = header.get_or_insert_default();
            header.add_line(key, text.trim());
            self.next_byte = self.lines.next_line().context(&self.name)?;
            if key == last_key || key == "//" || self.next_byte.is_none() || header.description.len() > MAX_TITLE_BYTES
            {
                record.title = self.make_title(&header.title())?;
                if key == "//" {
                    return Ok(());
                }
                break;
            }
        }
        // Lines of letters are indented or start with a position. The next record's first line does neither.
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

    /// Reads a file with no header as one record, or only its next line if each line is a record.
    pub(super) fn read_headerless(&mut self, title: &str, record: &mut Sequence) -> Result<()> {
        self.has_line_records = self.allows_line_records;
        record.title = if self.has_line_records { format!("Query_{}", self.record_count) } else { title.to_owned() };
        let mut width = None;
        let mut last_length = 0;
        let mut is_wrapped = true;
        while self.next_byte.is_some_and(|first| first != b'>') && (width.is_none() || !self.has_line_records) {
            let before = record.residues.len();
            let location = self.location();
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
                let message =
                    "this looks like a list of accessions or other ids, not a sequence; give their sequences as FASTA";
                return Err(Error::input(message).context(location));
            }
            let length = record.residues.len() - before;
            is_wrapped &= width.is_none_or(|width| width >= MIN_WRAP_WIDTH && last_length == width && length <= width);
            width = width.or(Some(length));
            last_length = length;
        }
        if self.next_byte == Some(b'>')
            && (self.has_line_records && self.record_count > 1 || !record.residues.is_empty())
        {
            return Err(self.error("there is text above this first header; remove it, or start it with '>' or ';'"));
        }
        self.has_line_records &= self.next_byte != Some(b'>');
        if !is_wrapped {
            self.warn(ParseWarning::JoinedLines);
        } else if self.has_line_records
            && self.record_count == 1
            && last_length >= MIN_WRAP_WIDTH
            && self.next_byte.is_some()
        {
            self.warn(ParseWarning::SplitLines);
        }
        Ok(())
    }
}
