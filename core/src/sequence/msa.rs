//! Parses multiple alignments whose first sequence is the query: aligned FASTA, A3M, Stockholm and Clustal. Before the
//! search, a PSSM is built from each alignment.

use std::collections::HashMap;
use std::fmt::Display;

use super::line_reader::numbered_lines;
use super::{PAD, Sequence, code, id_of, pssm};
use crate::error::{Error, Result};

/// The code in an [`AlignedSequence`] at a query position where the sequence has a gap.
pub const GAP: u8 = PAD;

/// What the first line of Clustal's format may hold, in lower case. Other programs put their own name there.
const CLUSTAL_MARKERS: [&str; 4] = ["clustal", "muscle", "probcons", "multiple sequence alignment"];
/// The ids of HH-suite's annotation rows, which are not sequences.
const HHSUITE_ANNOTATIONS: [&str; 6] = ["ss_pred", "ss_conf", "ss_dssp", "sa_dssp", "aa_pred", "aa_dssp"];

/// A multiple alignment: the query, and the other sequences as they align to the query's positions.
#[derive(Debug, PartialEq)]
pub struct Msa {
    pub query: Sequence,
    pub aligned: Vec<AlignedSequence>,
}

/// Another sequence's letters against consecutive positions of the query. Its insertions are left out.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct AlignedSequence {
    /// The query position of the first letter, from 0.
    pub start: usize,
    pub letters: Vec<u8>,
}

impl AlignedSequence {
    /// `row` has an ASCII letter or a gap for each query position from `start` on. Gaps at its ends are trimmed. Gives
    /// `None` if it has only gaps.
    pub fn new(start: usize, row: impl Iterator<Item = u8>) -> Option<Self> {
        let row = Vec::from_iter(row.map(|byte| if is_gap(byte) { GAP } else { code(byte) }));
        let (first, last) = (row.iter().position(|&code| code != GAP)?, row.iter().rposition(|&code| code != GAP)?);
        Some(Self { start: start + first, letters: row[first..=last].to_vec() })
    }
}

fn is_gap(byte: u8) -> bool {
    matches!(byte, b'-' | b'.' | b'_' | b'~')
}

fn line_error(line: usize, message: impl Display) -> Error {
    Error::input(message).context(format_args!("line {line}"))
}

/// Every alignment of a file. Only Stockholm's format holds more than one.
pub fn read(text: &str) -> Result<Vec<Msa>> {
    let mut lines = numbered_lines(text).skip_while(|(_, line)| line.trim().is_empty()).peekable();
    let first = lines.peek().map_or(String::new(), |(_, line)| format!("{:.100}", line.trim()).to_ascii_lowercase());
    if first.starts_with("# stockholm") {
        parse_stockholm(lines)
    } else if !first.starts_with(['>', '#', ';']) && CLUSTAL_MARKERS.iter().any(|words| first.contains(words)) {
        Ok(vec![parse_clustal(lines)?])
    } else {
        Ok(vec![parse_fasta(lines)?])
    }
}

/// One sequence of an alignment as the file has it, in ASCII and with its gaps.
struct MsaTextRow<'a> {
    title: &'a str,
    /// The number of the line on which the row begins.
    line: usize,
    columns: Vec<u8>,
}

impl MsaTextRow<'_> {
    fn append(&mut self, line: usize, text: &str) -> Result<()> {
        for character in text.chars().filter(|&character| !character.is_whitespace() && character != '\0') {
            match u8::try_from(character) {
                Ok(byte) if byte.is_ascii_alphabetic() || byte == b'*' || is_gap(byte) => self.columns.push(byte),
                _ => {
                    return Err(line_error(
                        line,
                        format_args!("{:.80}: {character:?} is neither a residue nor a gap", self.id()),
                    ));
                }
            }
        }
        Ok(())
    }

    fn id(&self) -> &str {
        id_of(self.title)
    }
}

fn parse_fasta<'a>(lines: impl Iterator<Item = (usize, &'a str)>) -> Result<Msa> {
    let mut rows = Vec::<MsaTextRow>::new();
    let mut is_annotation = false;
    for (number, line) in lines.map(|(number, line)| (number, line.trim_start_matches(['\0', ' ', '\t']))) {
        match (line.strip_prefix('>').map(str::trim), rows.last_mut()) {
            (Some(title), None) if title.starts_with("P1;") => {
                return Err(line_error(number, "this is PIR; save the alignment as FASTA"));
            }
            (Some(title), _) => {
                is_annotation = HHSUITE_ANNOTATIONS.contains(&id_of(title));
                rows.extend((!is_annotation).then(|| MsaTextRow { title, line: number, columns: Vec::new() }));
            }
            _ if is_annotation || line.trim().is_empty() || line.starts_with(['#', ';']) => {}
            (None, Some(row)) => row.append(number, line)?,
            (None, None) => {
                return Err(line_error(number, "expected an alignment in FASTA, A3M, Stockholm or Clustal format"));
            }
        }
    }
    // In A3M, lower case is an insertion, and the other rows have no gap for it.
    let is_insertion = |byte: &u8| byte.is_ascii_lowercase() || *byte == b'.';
    let is_ragged = rows.iter().any(|row| row.columns.len() != rows[0].columns.len());
    if is_ragged
        && rows[0].columns.iter().any(u8::is_ascii_uppercase)
        && rows.iter().any(|row| row.columns.iter().any(is_insertion))
    {
        let query_only = Vec::from_iter(rows[0].columns.iter().map(is_insertion));
        let matches = query_only.iter().filter(|&&inserted| !inserted).count();
        for row in &mut rows[1..] {
            row.columns.retain(|byte| !is_insertion(byte));
            if row.columns.len() != matches {
                let (id, count) = (row.id(), row.columns.len());
                return Err(line_error(
                    row.line,
                    format_args!("{id:.80} has {count} columns without its insertions, and the query {matches}"),
                ));
            }
        }
        return build_msa(&rows, &|column| query_only[column]);
    }
    from_equal_rows(&rows)
}

/// A line's name and its columns. Clustal may end it with a count of letters.
fn split_row(line: &str) -> (&str, &str) {
    let (title, rest) = line.trim().split_once(char::is_whitespace).unwrap_or((line.trim(), ""));
    (title, rest.trim_end_matches(|c: char| c.is_ascii_digit()))
}

/// Joins the blocks of a Clustal file into rows. Clustal cuts names short, so names may repeat, and rows are matched by
/// their order in each block.
#[derive(Default)]
struct ClustalBlocks<'a> {
    rows: Vec<MsaTextRow<'a>>,
    /// How many rows the current block has had so far.
    next_row: usize,
    is_past_first_block: bool,
}

impl<'a> ClustalBlocks<'a> {
    fn add(&mut self, number: usize, line: &'a str) -> Result<()> {
        let (title, rest) = split_row(line);
        if !self.is_past_first_block {
            self.rows.push(MsaTextRow { title, line: number, columns: Vec::new() });
        }
        self.next_row += 1;
        match self.rows.get_mut(self.next_row - 1) {
            Some(row) if row.title == title => row.append(number, rest),
            Some(row) => Err(line_error(
                number,
                format_args!("expected {:.80}, as in the first block, found {title:.80}", row.title),
            )),
            None => Err(line_error(number, format_args!("{title:.80} comes after the last row of the first block"))),
        }
    }

    fn end_block(&mut self, number: usize) -> Result<()> {
        match (std::mem::take(&mut self.next_row), &self.rows[..]) {
            (0, _) => Ok(()),
            (next, rows) if next < rows.len() => {
                Err(line_error(number, format_args!("the block lacks {:.80}", rows[next].title)))
            }
            _ => {
                self.is_past_first_block = true;
                Ok(())
            }
        }
    }
}

fn parse_clustal<'a>(lines: impl Iterator<Item = (usize, &'a str)>) -> Result<Msa> {
    let mut blocks = ClustalBlocks::default();
    let mut last_line = 1;
    for (number, line) in lines.skip(1) {
        // A line of marks for the conserved columns ends a block too.
        match line.chars().all(|mark| mark.is_whitespace() || "*:.".contains(mark)) {
            true => blocks.end_block(number)?,
            false => blocks.add(number, line)?,
        }
        last_line = number;
    }
    blocks.end_block(last_line)?;
    from_equal_rows(&blocks.rows)
}

fn parse_stockholm<'a>(lines: impl Iterator<Item = (usize, &'a str)>) -> Result<Vec<Msa>> {
    let mut alignments = Vec::new();
    let mut rows = Vec::new();
    let mut row_indices = HashMap::new();
    let mut unterminated_line = None;
    for (number, line) in lines {
        match line.trim() {
            "" => {}
            "//" if rows.is_empty() => return Err(line_error(number, "the alignment has no sequences")),
            "//" => {
                alignments.push(from_equal_rows(&std::mem::take(&mut rows))?);
                row_indices = HashMap::new();
                unterminated_line = None;
            }
            line => {
                unterminated_line = Some(number);
                if !line.starts_with('#') {
                    let (title, columns) = split_row(line);
                    let index = *row_indices.entry(title).or_insert(rows.len());
                    rows.extend((index == rows.len()).then(|| MsaTextRow { title, line: number, columns: Vec::new() }));
                    rows[index].append(number, columns)?;
                }
            }
        }
    }
    unterminated_line.map_or(Ok(alignments), |number| {
        Err(line_error(number, "the alignment does not end with //; the file may be cut short"))
    })
}

fn from_equal_rows(rows: &[MsaTextRow]) -> Result<Msa> {
    match rows.iter().find(|row| row.columns.len() != rows[0].columns.len()) {
        Some(row) => {
            let (id, count, wanted) = (row.id(), row.columns.len(), rows[0].columns.len());
            Err(line_error(
                row.line,
                format_args!("{id:.80} has {count} columns, and the query {wanted}; the sequences must be aligned"),
            ))
        }
        None => build_msa(rows, &|_| false),
    }
}

/// Aligns the other rows to the letters of the first. `is_query_only` says which of the first row's columns the other
/// rows lack: the query's insertions in A3M.
fn build_msa(rows: &[MsaTextRow], is_query_only: &dyn Fn(usize) -> bool) -> Result<Msa> {
    let [first, others @ ..] = rows else { return Err(line_error(1, "there is no alignment")) };
    let title = if first.title.is_empty() { "Query_1" } else { first.title };
    let letters = String::from_iter(first.columns.iter().filter(|&&byte| !is_gap(byte)).map(|&byte| char::from(byte)));
    let at_first = |error: Error| error.context(format_args!("line {}", first.line));
    let query = Sequence::parse(title, &letters).map_err(at_first)?;
    if query.residues.is_empty() {
        return Err(line_error(first.line, format_args!("the query {:.80} has no residues", query.id())));
    }
    pssm::check_length(&query).map_err(at_first)?;

    // For each query letter in a column that all rows share: that column in the other rows, and the letter's position.
    let mut column_positions = Vec::new();
    let (mut shared, mut position) = (0, 0);
    for (column, &byte) in first.columns.iter().enumerate() {
        column_positions.extend(
            (!is_query_only(column) && !is_gap(byte) && position < query.residues.len()).then_some((shared, position)),
        );
        (shared, position) = (shared + usize::from(!is_query_only(column)), position + usize::from(!is_gap(byte)));
    }
    // Each row is expanded to the query's length, so without this check short rows could fill memory with gaps.
    if query.residues.len() > 10 * column_positions.len() && !others.is_empty() {
        return Err(line_error(first.line, "nearly all of the query is in lower case, which in A3M is not aligned"));
    }
    let to_aligned = |row: &MsaTextRow| {
        let mut letters = vec![b'-'; query.residues.len()];
        column_positions.iter().for_each(|&(column, position)| letters[position] = row.columns[column]);
        AlignedSequence::new(0, letters.into_iter())
    };
    Ok(Msa { aligned: others.iter().filter_map(to_aligned).collect(), query })
}

#[cfg(test)]
mod tests;
