//! Hits as text, in BLAST's formats, JSON Lines and SAM.

mod column;
mod pairwise;
mod sam;

use std::fmt;
use std::io::{self, Write};
use std::str::FromStr;

use column::{Column, Row};
use sam::Sam;

use crate::answer::{Hit, Part};
use crate::database::Summary;
use crate::error::{Error, Result};
use crate::options::SearchOptions;
use crate::sequence::{Alphabet, Sequence};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Style {
    Pairwise,
    Table,
    Commented,
    Json,
    Sam,
}

#[derive(Clone, Debug)]
pub struct Format {
    pub style: Style,
    /// As the user gave it.
    pub text: String,

    columns: Vec<&'static Column>,
}

impl FromStr for Format {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut words = text.split(|c: char| c.is_whitespace() || c == ',').filter(|word| !word.is_empty());
        let style = match words.next().unwrap_or_default().to_ascii_lowercase().as_str() {
            "0" => Style::Pairwise,
            "6" => Style::Table,
            "7" => Style::Commented,
            "json" => Style::Json,
            "sam" => Style::Sam,
            _ => return Err("expected 0, 6, 7, json or sam".to_owned()),
        };
        let columns = column::named(words)?;
        if !columns.is_empty() && matches!(style, Style::Pairwise | Style::Sam) {
            return Err("only the formats 6, 7 and json take columns".to_owned());
        }
        let format = Self { style, text: text.to_owned(), columns };
        Ok(format.or_columns(if style == Style::Json { "std score qlen slen stitle cigar" } else { "std" }))
    }
}

impl Format {
    /// Sets the columns if the user has chosen none.
    fn or_columns(mut self, names: &str) -> Self {
        if self.columns.is_empty() {
            self.columns = column::named(names.split(' ')).unwrap_or_default();
        }
        self
    }

    /// One object for each of the hit's alignments.
    pub fn json<'a>(&'a self, query: &'a Sequence, hit: &'a Hit) -> impl Iterator<Item = serde_json::Value> {
        Row::all(query, hit)
            .map(|row| self.columns.iter().map(|column| (column.name, column.value(&row).json())).collect())
    }

    pub fn shows(&self, name: &str) -> bool {
        self.columns.iter().any(|column| column.name == name)
    }

    /// Asks a search for what this format shows, and no more.
    pub fn ask(&self, options: SearchOptions) -> Result<SearchOptions> {
        if self.shows("distance") {
            return Err(Error::usage("the column distance is for `align --mode edit`"));
        }
        if self.style == Style::Sam && options.translate.is_some() {
            return Err(Error::usage("SAM cannot hold a translated alignment; use the format 6, 7, 0 or json"));
        }
        Ok(SearchOptions { row_scores: self.shows("rowscores"), alignments: self.needs_alignments(), ..options })
    }

    /// Whether it shows the rows of alignments, beyond their positions and counts.
    pub fn needs_letters(&self) -> bool {
        matches!(self.style, Style::Pairwise | Style::Sam)
            || ["qseq", "sseq", "midline", "btop", "cigar"].iter().any(|name| self.shows(name))
    }

    pub fn needs_alignments(&self) -> bool {
        self.columns.iter().any(|column| column.needs_alignment())
    }
}

/// A database as reports describe it. It has no name, which would depend on where the search ran.
#[derive(Clone, Copy)]
pub struct Searched {
    pub alphabet: Alphabet,
    pub records: u64,
    pub residues: u64,
}

impl From<&Summary> for Searched {
    fn from(summary: &Summary) -> Self {
        Self { alphabet: summary.alphabet, records: summary.records.into(), residues: summary.residues }
    }
}

impl fmt::Display for Searched {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{} {} sequences, {} letters", self.records, self.alphabet, self.residues)
    }
}

/// Writes the parts of an answer as they come.
pub trait Writer {
    fn part(&mut self, out: &mut dyn Write, query: &Sequence, part: &Part) -> io::Result<()>;
    fn finish(self, out: &mut dyn Write) -> io::Result<()>;
}

pub struct Report {
    format: Format,

    searched: Searched,
    queries: usize,
    /// The rows of the current query so far, once it has begun.
    written: Option<usize>,
    sam: Sam,
    /// Format 7 begins a query with its number of rows. Where a hit may have several, the rows wait here to be counted.
    held: Option<Vec<u8>>,
}

impl Report {
    /// `several` says whether a hit may have further alignments.
    pub fn new(format: &Format, searched: Searched, several: bool) -> Self {
        let held = (several && format.style == Style::Commented).then(Vec::new);
        Self { format: format.clone(), searched, queries: 0, written: None, sam: Sam::default(), held }
    }

    fn begin(&mut self, out: &mut dyn Write, query: &Sequence, hits: usize) -> io::Result<()> {
        let (title, version) = (one_line(&query.title), env!("CARGO_PKG_VERSION"));
        match self.format.style {
            Style::Pairwise => {
                if self.queries == 0 {
                    writeln!(out, "swoop {version}\n\nDatabase: {}\n", self.searched)?;
                }
                writeln!(out, "\nQuery= {title}\n\nLength={}\n", query.residues.len())?;
                if hits == 0 { writeln!(out, "***** No hits found *****\n") } else { Ok(()) }
            }
            Style::Commented => {
                // Readers of this format find the program on the line that mentions BLAST.
                writeln!(
                    out,
                    "# swoop {version} in BLAST's tabular format\n# Query: {title}\n# Database: {}",
                    self.searched
                )?;
                if hits > 0 {
                    writeln!(
                        out,
                        "# Fields: {}",
                        self.format.columns.iter().map(|column| column.label).collect::<Vec<_>>().join(", ")
                    )?;
                }
                writeln!(out, "# {hits} hits found")
            }
            Style::Sam if hits == 0 => self.sam.unmapped(query),
            _ => Ok(()),
        }
    }

    fn hit(&mut self, out: &mut dyn Write, query: &Sequence, hit: &Hit, is_first: bool) -> io::Result<()> {
        match self.format.style {
            Style::Pairwise => pairwise::hit(out, query, hit),
            Style::Json => self.format.json(query, hit).try_for_each(|row| writeln!(out, "{row}")),
            Style::Sam => {
                Row::all(query, hit).enumerate().try_for_each(|(index, row)| self.sam.row(&row, is_first && index == 0))
            }
            Style::Table | Style::Commented => Row::all(query, hit).try_for_each(|row| {
                for (index, column) in self.format.columns.iter().enumerate() {
                    out.write_all(if index == 0 { b"" } else { b"\t" })?;
                    out.write_all(column.value(&row).text().as_bytes())?;
                }
                out.write_all(b"\n")
            }),
        }
    }
}

impl Writer for Report {
    fn part(&mut self, out: &mut dyn Write, query: &Sequence, part: &Part) -> io::Result<()> {
        let (mut held, mut written) = (self.held.take(), self.written.unwrap_or(0));
        if self.written.is_none() && held.is_none() {
            self.begin(out, query, part.total)?;
        }
        for hit in &part.hits {
            self.hit(held.as_mut().map_or(&mut *out, |held| held), query, hit, written == 0)?;
            written += 1 + hit.further.len();
        }
        if let Some(held) = held.as_mut().filter(|_| part.last) {
            self.begin(out, query, written)?;
            out.write_all(&std::mem::take(held))?;
        }
        (self.held, self.written) = (held, (!part.last).then_some(written));
        self.queries += usize::from(part.last);
        Ok(())
    }

    fn finish(self, out: &mut dyn Write) -> io::Result<()> {
        match self.format.style {
            Style::Commented => writeln!(out, "# BLAST processed {} queries", self.queries),
            Style::Sam => self.sam.finish(out),
            _ => Ok(()),
        }
    }
}

/// Keeps a header from breaking a row, a line or a terminal.
fn one_line(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}'), " ")
}
