//! Format 0, BLAST's pairwise layout: the lines of one hit. `pairwise_sections` writes what surrounds the hits.

use std::io::{self, Write};

use super::column::HspRow;
use super::naming::NamingRules;
use super::numbers::{format_bit_score, format_evalue, format_short_evalue};
use super::{BlastOutputOptions, one_line};
use crate::results::Hit;
use crate::sequence::{Defline, Strand};

/// The line length for titles, and by default for alignments.
const WIDTH: usize = 60;

/// Splits a defline into the id that BLAST shows, with a blank after it, and the title. The id is empty if the defline
/// has no parsed ids.
pub fn id_and_title<'a>(defline: Defline<'a>, blast_output: &BlastOutputOptions) -> (String, &'a str) {
    let ids = defline.ids();
    let id = if blast_output.shows_gis && ids.gi().is_some() { ids.sseqid() } else { ids.pairwise_id() };
    match defline.description() {
        _ if !defline.has_parsed_ids => (String::new(), defline.text),
        "" if blast_output.program.database_alphabet() == crate::sequence::Alphabet::Protein => {
            (id + " ", "unnamed protein product")
        }
        description => (id + " ", description),
    }
}

/// Breaks a title into lines, after the first blank at or past each multiple of `WIDTH`.
fn wrap_title(text: &str) -> String {
    let mut lines = String::new();
    let mut needs_break = false;
    for (index, character) in one_line(text).chars().enumerate() {
        needs_break |= index > 0 && index % WIDTH == 0;
        lines.push(character);
        if needs_break && character == ' ' {
            lines.push('\n');
            needs_break = false;
        }
    }
    lines
}

pub fn write_hit<'a>(
    out: &mut dyn Write,
    hit: &Hit,
    mut rows: impl Iterator<Item = HspRow<'a>>,
    blast_output: Option<&BlastOutputOptions>,
    naming: NamingRules,
) -> io::Result<()> {
    if let Some(blast_output) = blast_output {
        for (index, defline) in naming.deflines(hit).enumerate() {
            let (id, title) = id_and_title(defline, blast_output);
            let mark = if index > 0 {
                " "
            } else if blast_output.is_subject_file && !defline.has_parsed_ids {
                "> "
            } else {
                ">"
            };
            let title = if blast_output.is_subject_file { super::naming::trim_description(title) } else { title };
            writeln!(out, "{mark}{}{}", one_line(&id), wrap_title(title))?;
        }
    } else {
        writeln!(out, "> {}", one_line(&hit.title))?;
    }
    writeln!(out, "Length={}\n", hit.length)?;
    rows.try_for_each(|row| write_hsp(out, &row, blast_output.map_or(WIDTH, |blast_output| blast_output.line_length)))
}

fn write_hsp(out: &mut dyn Write, HspRow { hit, hsp, counts, naming, .. }: &HspRow, width: usize) -> io::Result<()> {
    let evalue = if naming.is_blast { format_short_evalue } else { format_evalue };
    match hsp.bits.zip(hsp.evalue) {
        Some(numbers) => writeln!(
            out,
            " Score = {} bits ({}),  Expect = {}",
            format_bit_score(numbers.0),
            hsp.score,
            evalue(numbers.1)
        )?,
        None if hit.edit_distance.is_some() => writeln!(out, " Distance = {}", -hsp.score)?,
        None => writeln!(out, " Score = {}", hsp.score)?,
    }
    let Some(alignment) = &hsp.alignment else { return writeln!(out) };
    let format_fraction = |count: u32| {
        let percent = 100.0 * f64::from(count) / f64::from(counts.length.max(1));
        // BLAST rounds halves up, and prints 100 only if every column counts.
        let percent = if naming.is_blast && count < counts.length { percent.round().min(99.0) } else { percent };
        format!("{count}/{} ({percent:.0}%)", counts.length)
    };
    let (identities, gaps) = (format_fraction(counts.identities), format_fraction(counts.gaps));
    match hsp.strand.filter(|_| !hsp.is_translated()) {
        None => writeln!(
            out,
            " Identities = {identities}, Positives = {}, Gaps = {gaps}",
            format_fraction(counts.positives)
        )?,
        Some(strand) => writeln!(out, " Identities = {identities}, Gaps = {gaps}\n Strand=Plus/{strand:?}")?,
    }
    if hsp.is_translated() {
        let frames = hsp.frames.iter().filter(|&&frame| frame != 0).map(|frame| format!("{frame:+}"));
        writeln!(out, " Frame = {}", frames.collect::<Vec<_>>().join("/"))?;
    }

    let ends = [alignment.query_start, alignment.query_end, alignment.subject_start, alignment.subject_end];
    // BLAST takes the width of the positions from their 0-based values, though it prints them from 1.
    let digits = ends.into_iter().fold(0, u32::max).saturating_sub(naming.is_blast.into()).to_string().len();
    // How far one aligned letter advances the position in the query, and in the subject.
    let steps = match hsp.frames.map(|frame| if frame == 0 { 1 } else { 3 * i64::from(frame.signum()) }) {
        [1, 1] if hsp.strand == Some(Strand::Minus) => [1, -1],
        steps => steps,
    };
    let (mut query_at, mut subject_at) = (i64::from(alignment.query_start), i64::from(alignment.subject_start));
    let line = |name: &str, letters: &[u8], at: &mut i64, step: i64| {
        let count = letters.iter().filter(|&&letter| letter != b'-').count() as i64;
        let start = std::mem::replace(at, *at + step * count);
        let (start, end) =
            if count == 0 { Default::default() } else { (start.to_string(), (*at - step.signum()).to_string()) };
        let position_width = digits + 2;
        let letters = String::from_utf8_lossy(letters);
        format!("{name}  {start:position_width$}{letters}  {end}")
    };
    let [query, midline, subject] =
        [&alignment.query, &alignment.midline, &alignment.subject].map(|row| row.as_bytes().chunks(width));
    for ((query, midline), subject) in query.zip(midline).zip(subject) {
        writeln!(out, "\n{}", line("Query", query, &mut query_at, steps[0]))?;
        writeln!(out, "{:indent$}{}", "", String::from_utf8_lossy(midline), indent = digits + 9)?;
        writeln!(out, "{}", line("Sbjct", subject, &mut subject_at, steps[1]))?;
    }
    writeln!(out, "\n")
}
