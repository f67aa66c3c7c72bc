//! Format 0, BLAST's pairwise layout: what `ReportWriter` puts around the hits. That is the header, each query's list
//! of descriptions and its statistics, and the footer.

use std::io::{self, Write};

use super::info::SearchInfo;
use super::naming::trim_description;
use super::numbers::{format_bit_score, format_short_evalue, format_three_digits, with_commas};
use super::{BlastOutputOptions, DatabaseInfo, QueryInfo, RoundInfo, VERSION, one_line, pairwise};
use crate::results::Hit;

/// The width of a title, in the list of descriptions and after `Query=`.
const WIDTH: usize = 68;

/// The text that stands where BLAST cites its paper.
pub fn reference() -> String {
    format!("swoop {VERSION}, an exact Smith-Waterman search, in the format of BLAST+.")
}

/// Breaks text at blanks into lines of at most `WIDTH` characters. A longer word stays whole.
fn wrap_words(mut text: &str) -> String {
    let mut lines = String::new();
    while let Some((limit, _)) = text.char_indices().nth(WIDTH) {
        let blank = text[..text.ceil_char_boundary(limit + 1)].rfind(' ').or_else(|| text.find(' '));
        let Some(blank) = blank else { break };
        lines = lines + text[..blank].trim_end() + "\n";
        text = text[blank..].trim_start();
    }
    lines + text
}

fn database_title(database_info: &DatabaseInfo, search_info: &SearchInfo) -> String {
    match &search_info.blast_output {
        None => database_info.to_string(),
        Some(blast_output) if blast_output.is_subject_file => wrap_words(&(blast_output.database_label() + ".")),
        Some(blast_output) if database_info.origin.title.is_empty() => wrap_words(&blast_output.database_label()),
        Some(_) => wrap_words(&one_line(&database_info.origin.title)),
    }
}

pub fn write_header(
    out: &mut dyn Write,
    database_info: &DatabaseInfo,
    search_info: Option<&SearchInfo>,
) -> io::Result<()> {
    let Some(search_info) = search_info else { return writeln!(out, "swoop {VERSION}\n\nDatabase: {database_info}\n") };
    match search_info.blast_output {
        Some(_) => writeln!(out, "{}\n\n\nReference: {}\n\n\n", search_info.program.banner(), reference())?,
        None => writeln!(out, "swoop {VERSION}\n{} format\n", search_info.program.banner())?,
    }
    let [records, residues] = [database_info.records, database_info.residues].map(with_commas);
    writeln!(
        out,
        "Database: {}\n           {records} sequences; {residues} total letters\n",
        database_title(database_info, search_info)
    )
}

/// Writes what precedes a query's alignments. `count` is its number of hits. Only output that follows BLAST lists
/// `hits` as descriptions.
pub fn begin_query(
    out: &mut dyn Write,
    search_info: Option<&SearchInfo>,
    query_info: &QueryInfo,
    hits: &[Hit],
    count: usize,
) -> io::Result<()> {
    let Some((search_info, blast_output)) =
        search_info.and_then(|search_info| Some((search_info, search_info.blast_output.as_ref()?)))
    else {
        writeln!(out, "\nQuery= {}\n\nLength={}\n", one_line(&query_info.query.title), query_info.full_length)?;
        return if count == 0 { writeln!(out, "***** No hits found *****\n") } else { Ok(()) };
    };
    if let Some(round) = &query_info.round {
        writeln!(out, "Results from round {}", round.number)?;
    }
    let title = wrap_words(&search_info.naming().query_title(query_info));
    writeln!(out, "\n\nQuery= {title}\n{}Length={}", if title.is_empty() { "" } else { "\n" }, query_info.full_length)?;
    match &hits[..hits.len().min(blast_output.max_descriptions)] {
        _ if hits.is_empty() => writeln!(out, "\n\n***** No hits found *****\n\n"),
        [] => writeln!(out, "\n"),
        hits => write_descriptions(out, search_info, blast_output, hits, query_info.round.as_ref()),
    }
}

/// Writes a line for each hit, with its title, bit score and E-value.
fn write_descriptions(
    out: &mut dyn Write,
    search_info: &SearchInfo,
    blast_output: &BlastOutputOptions,
    hits: &[Hit],
    round: Option<&RoundInfo>,
) -> io::Result<()> {
    let numbers = |hit: &Hit| {
        [format_bit_score(hit.best.bits.unwrap_or(0.0)), format_short_evalue(hit.best.evalue.unwrap_or(0.0))]
    };
    let widest =
        |column: usize, min_width: usize| hits.iter().map(|hit| numbers(hit)[column].len()).fold(min_width, usize::max);
    let (bits_width, evalue_width) = (widest(0, 6), widest(1, 5));
    let line = |out: &mut dyn Write, hit: &Hit| {
        let (id, description) = pairwise::id_and_title(search_info.naming().primary_defline(hit), blast_output);
        let [bits, evalue] = numbers(hit);
        let mut title = one_line(&(id + trim_description(description)));
        if title.chars().count() > WIDTH {
            title = title.chars().take(WIDTH - 3).chain("...".chars()).collect();
        }
        writeln!(out, "{title:WIDTH$}  {bits:bits_width$}  {evalue:evalue_width$}")
    };
    writeln!(out, "{:WIDTH$}  {:bits_width$}    E", "", "Score")?;
    writeln!(out, "{:WIDTH$} {:bits_width$}  Value", "Sequences producing significant alignments:", "(Bits)")?;
    let Some(RoundInfo { included, .. }) = round.filter(|round| round.number > 1) else {
        writeln!(out)?;
        hits.iter().try_for_each(|hit| line(out, hit))?;
        return writeln!(out, "\n");
    };
    for (caption, is_old) in [
        ("Sequences used in model and found again:", true),
        ("\nSequences not found previously or not previously below threshold:", false),
    ] {
        writeln!(out, "{caption}\n")?;
        hits.iter().filter(|hit| included.contains(&hit.record) == is_old).try_for_each(|hit| line(out, hit))?;
    }
    writeln!(out, "\n")
}

/// Writes the Karlin-Altschul parameters and the effective search space, if the scoring has statistics.
pub fn end_query(out: &mut dyn Write, search_info: &SearchInfo, query_info: &QueryInfo) -> io::Result<()> {
    let Some(statistics) = search_info.statistics else { return Ok(()) };
    let block = |out: &mut dyn Write, [k, lambda, entropy]: [f64; 3], slopes: &[f64]| {
        let names = ["", "", "        a         alpha", "        a         alpha    sigma"][slopes.len()];
        let numbers = [lambda, k, entropy].into_iter().chain(slopes.iter().copied());
        let numbers = String::from_iter(numbers.map(|number| format!("{:>8} ", format_three_digits(number))));
        writeln!(out, "Lambda      K        H{names}\n{numbers}\n")
    };
    let slopes = statistics.finite_size_slopes();
    let [k, lambda] = statistics.k_and_lambda();
    writeln!(out)?;
    // BLAST prints -1 for parameters that do not exist.
    block(
        out,
        search_info.ungapped_parameters(query_info.query).unwrap_or([-1.0; 3]),
        slopes.as_ref().map_or(&[], |slopes| &slopes.0),
    )?;
    writeln!(out, "Gapped")?;
    block(out, [k, lambda, statistics.entropy], slopes.as_ref().map_or(&[], |slopes| &slopes.1))?;
    writeln!(out, "Effective search space used: {:.0}", search_info.effective_space(query_info.query).1)
}

pub fn write_footer(out: &mut dyn Write, database_info: &DatabaseInfo, search_info: &SearchInfo) -> io::Result<()> {
    let date = Some(one_line(&database_info.origin.date))
        .filter(|date| search_info.blast_output.is_some() && !date.is_empty());
    writeln!(
        out,
        "\n\n  Database: {}\n    Posted date:  {}",
        database_title(database_info, search_info),
        date.as_deref().unwrap_or("Unknown")
    )?;
    writeln!(out, "  Number of letters in database: {}", with_commas(database_info.residues))?;
    writeln!(out, "  Number of sequences in database:  {}\n\n\n", with_commas(database_info.records))?;
    match search_info.substitution() {
        Ok(name) => writeln!(out, "Matrix: {name}")?,
        Err([matched, mismatched]) => writeln!(out, "Matrix: blastn matrix {matched} {mismatched}")?,
    }
    let [gap_open, gap_extend] = search_info.gap_costs();
    writeln!(out, "Gap Penalties: Existence: {gap_open}, Extension: {gap_extend}")
}
