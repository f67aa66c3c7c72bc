//! One hit in BLAST's pairwise layout.

use std::io::{self, Write};

use super::column::{Row, bits, evalue};
use super::one_line;
use crate::answer::Hit;
use crate::sequence::{Sequence, Strand};

const WIDTH: usize = 60;

pub fn hit(out: &mut dyn Write, query: &Sequence, hit: &Hit) -> io::Result<()> {
    writeln!(out, "> {}\nLength={}\n", one_line(&hit.title), hit.length)?;
    Row::all(query, hit).try_for_each(|row| alignment(out, &row))
}

fn alignment(out: &mut dyn Write, Row { hit, hsp, counts, .. }: &Row) -> io::Result<()> {
    match hsp.bits.zip(hsp.evalue) {
        Some(numbers) => {
            writeln!(out, " Score = {} bits ({}),  Expect = {}", bits(numbers.0), hsp.score, evalue(numbers.1))?
        }
        None if hit.distance.is_some() => writeln!(out, " Distance = {}", -hsp.score)?,
        None => writeln!(out, " Score = {}", hsp.score)?,
    }
    let Some(alignment) = &hsp.alignment else { return writeln!(out) };
    let share = |count: u32| {
        format!("{count}/{} ({:.0}%)", counts.length, 100.0 * f64::from(count) / f64::from(counts.length.max(1)))
    };
    let (identities, gaps) = (share(counts.identities), share(counts.gaps));
    match hsp.strand.filter(|_| !hsp.is_translated()) {
        None => writeln!(out, " Identities = {identities}, Positives = {}, Gaps = {gaps}", share(counts.positives))?,
        Some(strand) => writeln!(out, " Identities = {identities}, Gaps = {gaps}\n Strand=Plus/{strand:?}")?,
    }
    if hsp.is_translated() {
        let frames = hsp.frames.iter().filter(|&&frame| frame != 0).map(|frame| format!("{frame:+}"));
        writeln!(out, " Frame = {}", frames.collect::<Vec<_>>().join("/"))?;
    }

    let ends = [alignment.query_start, alignment.query_end, alignment.subject_start, alignment.subject_end];
    let digits = ends.into_iter().fold(0, u32::max).to_string().len();
    // How far each letter moves along the query, and along the subject.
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
        format!("{name}  {start:digits$}  {}  {end}", String::from_utf8_lossy(letters))
    };
    let [query, midline, subject] =
        [&alignment.query, &alignment.midline, &alignment.subject].map(|row| row.as_bytes().chunks(WIDTH));
    for ((query, midline), subject) in query.zip(midline).zip(subject) {
        writeln!(out, "\n{}", line("Query", query, &mut query_at, steps[0]))?;
        writeln!(out, "{:indent$}{}", "", String::from_utf8_lossy(midline), indent = digits + 9)?;
        writeln!(out, "{}", line("Sbjct", subject, &mut subject_at, steps[1]))?;
    }
    writeln!(out, "\n")
}
