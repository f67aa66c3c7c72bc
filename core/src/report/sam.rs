//! The SAM format of `ReportWriter`, with queries as reads and subjects as references.
//!
//! The header lists the subjects that were hit, so the records wait in a spool until the end.

use std::collections::BTreeMap;
use std::io::{self, Write};

use super::column::HspRow;
use super::spool::OutputSpool;
use crate::pair::cigar;
use crate::sequence::{Sequence, Strand, decode, reverse_complement};

const UNMAPPED: u32 = 0x4;
const REVERSED: u32 = 0x10;
const SECONDARY: u32 = 0x100;

/// Collects SAM records, and writes them after the header when the report ends.
#[derive(Default)]
pub struct SamWriter {
    pub records: OutputSpool,
    /// The length of each reference, by name. SAM allows a name only once, so an id that several hits share gets the
    /// longest of their lengths.
    references: BTreeMap<String, u32>,
}

/// An id with `_` for each character that SAM forbids.
fn sanitize_name(id: &str, forbidden: &str, max_length: usize) -> String {
    let allowed =
        |(index, c): (usize, char)| c.is_ascii_graphic() && !forbidden.contains(c) && (index > 0 || !"*=".contains(c));
    id.chars().take(max_length).enumerate().map(|entry| if allowed(entry) { entry.1 } else { '_' }).collect()
}

fn read_name(query: &Sequence) -> String {
    sanitize_name(query.id(), "@", 254)
}

fn seq_field(residues: &[u8]) -> String {
    decode(residues).replace('*', "X")
}

fn qual_field(query: &Sequence, is_reversed: bool) -> String {
    let characters = query.qualities.iter().copied().map(char::from);
    match is_reversed {
        _ if query.qualities.is_empty() => "*".to_owned(),
        true => characters.rev().collect(),
        false => characters.collect(),
    }
}

impl SamWriter {
    pub fn write_unmapped(&mut self, query: &Sequence) -> io::Result<()> {
        writeln!(
            self.records,
            "{}\t{UNMAPPED}\t*\t0\t0\t*\t*\t0\t0\t{}\t{}",
            read_name(query),
            seq_field(&query.residues),
            qual_field(query, false)
        )
    }

    /// Adds the record for an HSP. SAM cannot hold an alignment that covers no subject letter, so such an HSP is left
    /// out, or if it is primary, its query is written as unmapped.
    pub fn write_hsp(&mut self, HspRow { query, hit, hsp, counts, .. }: &HspRow, is_primary: bool) -> io::Result<()> {
        let Some(alignment) = hsp.alignment.as_ref().filter(|alignment| alignment.subject_start > 0) else {
            return if is_primary { self.write_unmapped(query) } else { Ok(()) };
        };
        let reference = sanitize_name(hit.id(), "\\,\"'`()[]{}<>", usize::MAX);
        let length = self.references.entry(reference.clone()).or_default();
        *length = hit.length.max(*length);

        let clips = [
            alignment.query_start.saturating_sub(1),
            (query.residues.len() as u32).saturating_sub(alignment.query_end),
        ];
        let mut runs = [vec![(clips[0], 'S')], alignment.cigar_runs(), vec![(clips[1], 'S')]].concat();
        let mut flags = if is_primary { 0 } else { SECONDARY };
        let mut sequence = seq_field(&query.residues);
        if hsp.strand == Some(Strand::Minus) {
            runs.reverse();
            (flags, sequence) = (flags | REVERSED, seq_field(&reverse_complement(&query.residues)));
        }
        let position = alignment.subject_start.min(alignment.subject_end);
        let distance = counts.mismatches + counts.gaps;
        write!(
            self.records,
            "{}\t{flags}\t{reference}\t{position}\t255\t{}\t*\t0\t0\t{sequence}\t{}",
            read_name(query),
            cigar(&runs),
            qual_field(query, flags & REVERSED != 0)
        )?;
        write!(self.records, "\tAS:i:{}\tNM:i:{distance}", hsp.score)?;
        if let Some((evalue, bits)) = hsp.evalue.zip(hsp.bits) {
            write!(self.records, "\tZE:f:{evalue:.2e}\tZB:f:{bits:.1}")?;
        }
        writeln!(self.records)
    }

    pub fn finish(mut self, out: &mut dyn Write) -> io::Result<()> {
        writeln!(out, "@HD\tVN:1.6\tSO:unsorted\tGO:query")?;
        // samtools takes a file with no reference for a damaged one.
        if self.references.is_empty() {
            self.references.insert("no_hits".to_owned(), 1);
        }
        for (name, length) in self.references {
            writeln!(out, "@SQ\tSN:{name}\tLN:{length}")?;
        }
        writeln!(out, "@PG\tID:swoop\tPN:swoop\tVN:{}", env!("CARGO_PKG_VERSION"))?;
        self.records.drain_to(out)
    }
}
