//! The records of files that are neither FASTA nor FASTQ.

use super::Reader;
use crate::error::{About, Error, Result};
use crate::sequence::flat::{Flat, Head};
use crate::sequence::{MAX_TITLE, Note, Sequence, code, letters, text_of};

/// A sequence is wrapped at this many letters or more, and a peptide or a primer is shorter.
const WRAPPED: usize = 50;

/// Whether a header begins with one of PIR's types of sequence.
pub fn is_pir(title: &str) -> bool {
    matches!(title.as_bytes(), [a, b, b';', ..] if [b"P1", b"F1", b"DL", b"DC", b"RL", b"RC", b"N1", b"N3", b"D1", b"XX"].contains(&&[*a, *b]))
}

impl Reader<'_> {
    fn take_letters(&mut self, line: &[u8], record: &mut Sequence) -> Result<()> {
        let start = record.residues.len();
        if self.keeps_case {
            letters::note_case(line, &mut record.lowercase, start);
        }
        let appended = letters::append(line, &mut record.residues, &mut self.notes);
        self.check_letters(record, start, appended)
    }

    /// What follows a header that looks like PIR's: a description, and letters up to a `*`. Without those it is FASTA.
    pub(super) fn pir(&mut self, header_line: u64, record: &mut Sequence) -> Result<()> {
        let is_open = |reader: &Self| reader.upcoming.is_some_and(|first| first != b'>');
        let (mut second, not_dna) = (Vec::new(), self.not_dna.clone());
        if is_open(self) && self.lines.number() == header_line + 1 {
            second = self.lines.rest(usize::MAX).about(&self.name)?;
            self.advance()?;
        }
        let mut is_ended = false;
        while is_open(self) {
            if is_ended {
                // References and features may follow the letters.
                let line = self.text()?;
                match line.as_bytes() {
                    [b'A'..=b'Z', b';', ..] => self.note(Note::Comment),
                    line => self.take_letters(line, record)?,
                }
                self.advance()?;
            } else {
                self.letters(record, false)?;
            }
            is_ended = record.residues.last() == Some(&code(b'*'));
        }
        if is_ended {
            record.residues.pop();
            record.title = self.title(&format!("{} {}", &record.title[3..], text_of(&second).0.trim()))?;
            self.note(Note::Pir);
        } else {
            let rest = Vec::from_iter(record.spelling().map(|letter| letter as u8));
            (record.residues, record.lowercase, self.not_dna) = (Vec::new(), Vec::new(), not_dna);
            self.take_letters(&[second, rest].concat(), record)?;
        }
        Ok(())
    }

    pub(super) fn flat_record(&mut self, flat: Flat, record: &mut Sequence) -> Result<()> {
        let ([first, last], mut head) = (flat.keys(), None::<Head>);
        loop {
            let (is_indented, line) = (self.lines.is_indented(), self.text()?);
            let (key, text) =
                if is_indented { ("", &line[..]) } else { line.split_once([' ', '\t']).unwrap_or((&line, "")) };
            if (key == first) != head.is_none() {
                return Err(self.error(format_args!("expected a record from '{first}' to '//'")));
            }
            let head = head.get_or_insert_default();
            head.add(key, text.trim());
            self.upcoming = self.lines.advance().about(&self.name)?;
            if key == last || key == "//" || self.upcoming.is_none() || head.description.len() > MAX_TITLE {
                record.title = self.title(&head.title())?;
                if key == "//" {
                    return Ok(());
                }
                break;
            }
        }
        // The next record's first line is never indented, and those with letters are.
        while self.upcoming.is_some_and(|byte| byte != b'/' && (self.lines.is_indented() || byte.is_ascii_digit())) {
            self.letters(record, false)?;
        }
        if self.text()?.trim_end() != "//" {
            return Err(
                self.error(format_args!("record {} does not end with '//'; the file may be cut short", record.id()))
            );
        }
        self.advance()
    }

    /// The whole of a file with no header, or its next line.
    pub(super) fn bare(&mut self, title: &str, record: &mut Sequence) -> Result<()> {
        self.is_list = self.takes_lists;
        record.title = if self.is_list { format!("Query_{}", self.records) } else { title.to_owned() };
        let (mut width, mut last, mut is_wrapped) = (None, 0, true);
        while self.upcoming.is_some_and(|first| first != b'>') && (width.is_none() || !self.is_list) {
            let (before, place) = (record.residues.len(), self.place());
            // RefSeq's accessions, such as NP_000509.1, fail at their third character.
            let is_refseq = match self.letters(record, false) {
                Err(error) if record.residues.len() == before + 2 && error.to_string().contains("'_' is not") => true,
                result => result.map(|_| false)?,
            };
            if is_refseq || self.notes.contains(&Note::Digits) && self.upcoming != Some(b'>') {
                let what =
                    "this looks like a list of accessions or other ids, not a sequence; give their sequences as FASTA";
                return Err(Error::input(what).about(place));
            }
            let length = record.residues.len() - before;
            is_wrapped &= width.is_none_or(|width| width >= WRAPPED && last == width && length <= width);
            (width, last) = (width.or(Some(length)), length);
        }
        if self.upcoming == Some(b'>') && (self.is_list && self.records > 1 || !record.residues.is_empty()) {
            return Err(self.error("there is text above this first header; remove it, or start it with '>' or ';'"));
        }
        self.is_list &= self.upcoming != Some(b'>');
        if !is_wrapped {
            self.note(Note::Joined);
        } else if self.is_list && self.records == 1 && last >= WRAPPED && self.upcoming.is_some() {
            self.note(Note::Split);
        }
        Ok(())
    }
}
