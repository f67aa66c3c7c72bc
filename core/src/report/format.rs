//! Parses `--outfmt`, tells a search what it must compute for that format, and writes the rows of tabular output.

use std::io::{self, Write};
use std::str::FromStr;

use super::column::{self, HspRow, OutputColumn};
use super::naming::NamingRules;
use crate::error::{Error, Result};
use crate::options::SearchOptions;
use crate::results::Hit;
use crate::sequence::Sequence;

/// The columns of `std` after its two ids.
const STD_COLUMNS: &str = "pident length mismatch gapopen qstart qend sstart send evalue bitscore";
const MAX_DELIMITER: usize = 16;

/// The output formats. In order, `--outfmt` calls them 0, 5, 6, 7, 10, json and sam.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum FormatKind {
    Pairwise,
    Xml,
    Tabular,
    CommentedTabular,
    Csv,
    Json,
    Sam,
}

/// A parsed `--outfmt`: the format, with its columns and their delimiter.
#[derive(Clone, Debug)]
pub struct OutputFormat {
    pub kind: FormatKind,
    /// The value of `--outfmt` as the user gave it.
    pub text: String,
    columns: Vec<&'static OutputColumn>,
    delimiter: String,
}

impl FromStr for OutputFormat {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        Self::parse_with_ids(text, "qseqid sseqid")
    }
}

impl OutputFormat {
    /// Parses BLAST's `-outfmt`, in which `std` begins with accessions and a repeated column is printed once.
    pub fn parse_blast(text: &str) -> Result<Self, String> {
        let number = text.split_whitespace().next().unwrap_or_default();
        if !["0", "5", "6", "7", "10"].contains(&number) {
            return Err(format!("swoop prints the formats 0, 5, 6, 7 and 10, and not {number:?}"));
        }
        let mut format = Self::parse_with_ids(text, "qaccver saccver")?;
        let mut seen = std::collections::HashSet::new();
        format.columns.retain(|column| seen.insert(column.name));
        Ok(format)
    }

    /// `ids` are the first two columns of `std`.
    fn parse_with_ids(text: &str, ids: &str) -> Result<Self, String> {
        let parts = |word| str::splitn(word, if str::starts_with(word, "delim=") { 1 } else { usize::MAX }, ',');
        let mut words = text.split_whitespace().flat_map(parts).filter(|word| !word.is_empty());
        let kind = match words.next().unwrap_or_default().to_ascii_lowercase().as_str() {
            "0" => FormatKind::Pairwise,
            "5" => FormatKind::Xml,
            "6" => FormatKind::Tabular,
            "7" => FormatKind::CommentedTabular,
            "10" => FormatKind::Csv,
            "json" => FormatKind::Json,
            "sam" => FormatKind::Sam,
            _ => return Err("expected 0, 5, 6, 7, 10, json or sam".to_owned()),
        };
        let (delimiters, mut names): (Vec<_>, Vec<_>) = words.partition(|word| word.starts_with("delim="));
        let delimiter = match (&delimiters[..], kind) {
            ([], FormatKind::Csv) => ",",
            ([], _) => "\t",
            ([word], FormatKind::Tabular | FormatKind::CommentedTabular | FormatKind::Csv)
                if (7..=6 + MAX_DELIMITER).contains(&word.len()) =>
            {
                &word[6..]
            }
            _ => return Err(format!("the formats 6, 7 and 10 take one delim= of 1 to {MAX_DELIMITER} bytes")),
        };
        match kind {
            FormatKind::Pairwise | FormatKind::Xml | FormatKind::Sam if !names.is_empty() => {
                return Err("only the formats 6, 7, 10 and json take columns".to_owned());
            }
            FormatKind::Json if names.is_empty() => names = vec!["std", "score", "qlen", "slen", "stitle", "cigar"],
            _ if names.is_empty() => names.push("std"),
            _ => {}
        }
        let standard = format!("{ids} {STD_COLUMNS}");
        let names = names.into_iter().flat_map(|name| if name == "std" { &standard } else { name }.split(' '));
        let columns = names.map(column::by_name).collect::<Result<_, _>>()?;
        Ok(Self { kind, text: text.to_owned(), columns, delimiter: delimiter.replace("\\t", "\t") })
    }

    /// A JSON object for each of the hit's HSPs.
    pub fn json_rows<'a>(&'a self, query: &'a Sequence, hit: &'a Hit) -> impl Iterator<Item = serde_json::Value> {
        HspRow::for_hit(query, hit, NamingRules::default())
            .map(|row| self.columns.iter().map(|column| (column.name, column.value(&row).into_json())).collect())
    }

    pub(super) fn column_labels(&self) -> String {
        self.columns.iter().map(|column| column.label).collect::<Vec<_>>().join(", ")
    }

    /// Writes one row of tabular output. Fields are quoted as in CSV, unless the delimiter is a tab or the output
    /// follows BLAST.
    pub(super) fn write_row(&self, out: &mut dyn Write, row: &HspRow) -> io::Result<()> {
        let quotes = self.delimiter != "\t" && !row.naming.is_blast;
        for (index, column) in self.columns.iter().enumerate() {
            let mut text = column.value(row).into_text();
            if quotes && (text.contains(&self.delimiter) || text.contains('"')) {
                text = format!("\"{}\"", text.replace('"', "\"\""));
            }
            out.write_all(if index == 0 { b"" } else { self.delimiter.as_bytes() })?;
            out.write_all(text.as_bytes())?;
        }
        out.write_all(b"\n")
    }

    pub fn has_column(&self, name: &str) -> bool {
        self.columns.iter().any(|column| column.name == name)
    }

    /// Sets the options that make a search compute what this format shows, and no more.
    pub fn apply_to(&self, options: SearchOptions) -> Result<SearchOptions> {
        if self.has_column("distance") {
            return Err(Error::usage("the column distance is for `align --mode edit`"));
        }
        if self.kind == FormatKind::Sam && options.translate.is_some() {
            return Err(Error::usage("SAM cannot hold a translated alignment; use the format 6, 7, 0 or json"));
        }
        let (row_scores, taxon_names) = (self.has_column("rowscores"), self.taxon_name_column().is_some());
        Ok(SearchOptions { row_scores, alignments: self.needs_alignments(), taxon_names, ..options })
    }

    fn taxon_name_column(&self) -> Option<&'static str> {
        self.columns.iter().find(|column| column.needs_taxon_names()).map(|column| column.name)
    }

    /// Refuses the formats and columns that only `search` can fill. `align` and `find` call this.
    pub fn check_without_search(&self) -> Result<()> {
        match self.taxon_name_column() {
            _ if self.kind == FormatKind::Xml => Err(Error::usage("the format 5 is for `search`")),
            Some(name) => Err(Error::usage(format!("the column {name} is for `search`"))),
            None => Ok(()),
        }
    }

    /// Whether the format needs the letters of alignments, and not only their positions and counts.
    pub fn needs_aligned_letters(&self) -> bool {
        matches!(self.kind, FormatKind::Pairwise | FormatKind::Sam)
            || ["qseq", "sseq", "midline", "btop", "cigar"].iter().any(|name| self.has_column(name))
    }

    pub fn needs_alignments(&self) -> bool {
        self.columns.iter().any(|column| column.needs_alignment())
    }
}
