//! The last step of `search`, `align` and `find`: writes result chunks as text, in BLAST's formats, JSON Lines or SAM.
//! The command line, the commands with BLAST's names and the HTTP server all use [`ReportWriter`].

mod column;
mod format;
mod info;
mod naming;
mod numbers;
mod pairwise;
mod pairwise_sections;
mod program;
mod sam;
mod spool;
mod xml;

use std::io::{self, Write};

use column::HspRow;
pub use format::{FormatKind, OutputFormat};
use info::SearchInfo;
pub use info::{BlastOutputOptions, DatabaseInfo, QueryInfo, RoundInfo};
use naming::NamingRules;
pub use program::{BLAST_VERSION, BlastProgram};
use sam::SamWriter;
use spool::OutputSpool;

use crate::error::Result;
use crate::options::SearchOptions;
use crate::results::{Hit, ResultChunk};
use crate::sequence::Sequence;
use crate::threads::ReserveBytesFn;

const VERSION: &str = env!("CARGO_PKG_VERSION");

/// Writes the results of one command in one format. Give it each query's result chunks in order, then call
/// [`Self::finish`].
pub struct ReportWriter {
    format: OutputFormat,
    database_info: DatabaseInfo,
    /// `None` for `align` and `find`.
    search_info: Option<SearchInfo>,
    queries_written: usize,
    /// How many hits and rows (HSPs) of the current query have been written. `None` between queries.
    written: Option<(usize, usize)>,
    sam: SamWriter,
    /// Format 7 begins a query with its number of rows. If a hit may have several HSPs, that number is not known until
    /// the query's last chunk, so the rows wait here.
    pending_rows: Option<OutputSpool>,
}

impl ReportWriter {
    /// A writer for `align` or `find`. `has_secondary_hsps` says whether a hit may have more than one HSP.
    pub fn new(format: &OutputFormat, database_info: DatabaseInfo, has_secondary_hsps: bool) -> Self {
        let pending_rows =
            (has_secondary_hsps && format.kind == FormatKind::CommentedTabular).then(OutputSpool::default);
        Self {
            format: format.clone(),
            database_info,
            search_info: None,
            queries_written: 0,
            written: None,
            sam: SamWriter::default(),
            pending_rows,
        }
    }

    /// A writer for `swoop search` and the HTTP server.
    pub fn for_search(format: &OutputFormat, database_info: DatabaseInfo, options: &SearchOptions) -> Result<Self> {
        let search_info = Some(SearchInfo::new(&database_info, options, None)?);
        Ok(Self { search_info, ..Self::new(format, database_info, options.needs_secondary_hsps()) })
    }

    /// A writer that prints as BLAST+ does. All of a query's hits must come in one chunk.
    pub fn for_blast(
        format: &OutputFormat,
        database_info: DatabaseInfo,
        options: &SearchOptions,
        blast_output: BlastOutputOptions,
    ) -> Result<Self> {
        let search_info = Some(SearchInfo::new(&database_info, options, Some(blast_output))?);
        Ok(Self { search_info, ..Self::new(format, database_info, true) })
    }

    /// Makes the writer ask `allowance` before it takes memory for text that it holds back.
    pub fn with_allowance(mut self, allowance: &ReserveBytesFn) -> Self {
        for spool in self.pending_rows.iter_mut().chain([&mut self.sam.records]) {
            spool.allowance = Some(allowance.clone());
        }
        self
    }

    fn blast_output(&self) -> Option<&BlastOutputOptions> {
        self.search_info.as_ref()?.blast_output.as_ref()
    }

    fn naming(&self) -> NamingRules {
        self.search_info.as_ref().map(SearchInfo::naming).unwrap_or_default()
    }

    /// Writes what precedes a query's hits. `count` is the number of hits, or for format 7 the number of rows.
    fn begin_query(
        &mut self,
        out: &mut dyn Write,
        query_info: &QueryInfo,
        hits: &[Hit],
        count: usize,
    ) -> io::Result<()> {
        match (self.format.kind, &self.search_info) {
            (FormatKind::Pairwise, search_info) => {
                if self.queries_written == 0 {
                    pairwise_sections::write_header(out, &self.database_info, search_info.as_ref())?;
                }
                pairwise_sections::begin_query(out, search_info.as_ref(), query_info, hits, count)
            }
            (FormatKind::Xml, Some(search_info)) => {
                if self.queries_written == 0 {
                    xml::write_header(out, &self.database_info, search_info, query_info)?;
                }
                xml::begin_query(out, search_info, query_info, self.queries_written + 1)
            }
            (FormatKind::CommentedTabular, _) => self.write_comments(out, query_info, count),
            (FormatKind::Sam, _) if count == 0 => self.sam.write_unmapped(query_info.query),
            _ => Ok(()),
        }
    }

    /// Writes the comment lines with which format 7 begins a query.
    fn write_comments(&self, out: &mut dyn Write, query_info: &QueryInfo, rows: usize) -> io::Result<()> {
        match self.blast_output() {
            Some(blast_output) => writeln!(out, "# {}", blast_output.program.banner())?,
            // Readers of this format find the program on the line that mentions BLAST.
            None => writeln!(out, "# swoop {VERSION} in BLAST's tabular format")?,
        }
        if let Some(round) = &query_info.round {
            writeln!(out, "# Iteration: {}", round.number)?;
        }
        let database =
            self.blast_output().map_or_else(|| self.database_info.to_string(), BlastOutputOptions::database_label);
        writeln!(out, "# Query: {}\n# Database: {database}", self.naming().query_title(query_info))?;
        if rows > 0 {
            writeln!(out, "# Fields: {}", self.format.column_labels())?;
        }
        writeln!(out, "# {rows} hits found")
    }

    /// `rank` is the hit's index among its query's hits, from 0.
    fn write_hit(&mut self, out: &mut dyn Write, query: &Sequence, hit: &Hit, rank: usize) -> io::Result<()> {
        let naming = self.naming();
        let mut rows = HspRow::for_hit(query, hit, naming);
        match self.format.kind {
            FormatKind::Pairwise
                if self.blast_output().is_some_and(|blast_output| rank >= blast_output.max_alignments) =>
            {
                Ok(())
            }
            FormatKind::Pairwise => pairwise::write_hit(out, hit, rows, self.blast_output(), naming),
            FormatKind::Xml => xml::write_hit(out, hit, rows, rank + 1, naming),
            FormatKind::Json => self.format.json_rows(query, hit).try_for_each(|row| writeln!(out, "{row}")),
            FormatKind::Sam => {
                rows.enumerate().try_for_each(|(index, row)| self.sam.write_hsp(&row, rank + index == 0))
            }
            FormatKind::Tabular | FormatKind::CommentedTabular | FormatKind::Csv => {
                rows.try_for_each(|row| self.format.write_row(out, &row))
            }
        }
    }

    fn end_query(&self, out: &mut dyn Write, query_info: &QueryInfo, hits: usize) -> io::Result<()> {
        match (self.format.kind, &self.search_info) {
            (FormatKind::Xml, Some(search_info)) => {
                return xml::end_query(out, &self.database_info, search_info, query_info, hits);
            }
            (FormatKind::Pairwise, Some(search_info)) => pairwise_sections::end_query(out, search_info, query_info)?,
            _ => {}
        }
        match &query_info.round {
            Some(RoundInfo { has_converged: true, .. }) => writeln!(out, "\nSearch has CONVERGED!"),
            _ => Ok(()),
        }
    }

    /// Writes a query's next hits. Unlike [`Self::write_chunk`], it takes a full description of the query.
    pub fn write_query_chunk(
        &mut self,
        out: &mut dyn Write,
        query_info: &QueryInfo,
        chunk: &ResultChunk,
    ) -> io::Result<()> {
        if let Some((search_info, selected)) = self.search_info.as_mut().zip(chunk.selected_space) {
            search_info.set_selected_space(selected);
        }
        let mut pending_rows = self.pending_rows.take();
        let (mut hits, mut rows) = self.written.unwrap_or_default();
        if self.written.is_none() && pending_rows.is_none() {
            self.begin_query(out, query_info, &chunk.hits, chunk.total_hits)?;
        }
        for hit in &chunk.hits {
            self.write_hit(
                pending_rows.as_mut().map_or(&mut *out, |pending_rows| pending_rows),
                query_info.query,
                hit,
                hits,
            )?;
            (hits, rows) = (hits + 1, rows + 1 + hit.secondary.len());
        }
        if let Some(pending_rows) = pending_rows.as_mut().filter(|_| chunk.is_last) {
            self.begin_query(out, query_info, &[], rows)?;
            pending_rows.drain_to(out)?;
        }
        (self.pending_rows, self.written) = (pending_rows, (!chunk.is_last).then_some((hits, rows)));
        self.queries_written += usize::from(chunk.is_last);
        if chunk.is_last { self.end_query(out, query_info, hits) } else { Ok(()) }
    }

    /// Writes a query's next hits, for a query that has a header and was searched whole, in one reported round.
    pub fn write_chunk(&mut self, out: &mut dyn Write, query: &Sequence, chunk: &ResultChunk) -> io::Result<()> {
        let query_info = QueryInfo {
            query,
            number: self.queries_written + 1,
            full_length: query.residues.len(),
            is_headerless: false,
            round: None,
        };
        self.write_query_chunk(out, &query_info, chunk)
    }

    /// Ends the report. SAM is written only now.
    pub fn finish(self, out: &mut dyn Write) -> io::Result<()> {
        match (self.format.kind, &self.search_info) {
            (FormatKind::CommentedTabular, _) => writeln!(out, "# BLAST processed {} queries", self.queries_written),
            (FormatKind::Pairwise, Some(search_info)) => {
                pairwise_sections::write_footer(out, &self.database_info, search_info)
            }
            (FormatKind::Xml, _) => xml::write_footer(out),
            (FormatKind::Sam, _) => self.sam.finish(out),
            _ => Ok(()),
        }
    }
}

/// Turns control characters and line separators into blanks, so that a header cannot break a row or a terminal.
fn one_line(text: &str) -> String {
    text.replace(|c: char| c.is_control() || matches!(c, '\u{2028}' | '\u{2029}'), " ")
}
