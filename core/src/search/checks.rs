//! Whether position-specific scores and words fit a search and its queries.

use super::Search;
use super::rounds::MAX_ROUNDS;
use crate::error::{Error, Result};
use crate::options::SearchOptions;
use crate::profile::MaskMode;
use crate::scoring::ScoreMatrix;
use crate::sequence::{Alphabet, Sequence, code, pssm};
use crate::word;

pub fn options(options: &SearchOptions, stored: Alphabet, aligned: Alphabet) -> Result<()> {
    let rounds = options.iterations.get();
    let is_dna = options.query_alphabet(stored) == Alphabet::Dna;
    let fault = if options.soft_mask && options.mask.is_none() {
        "--soft-mask needs --mask"
    } else if options.composition && aligned == Alphabet::Dna {
        "--composition is for proteins and translated DNA; for DNA, use --mask low-complexity"
    } else if is_dna && rounds > 1 {
        "--iterations is for protein queries"
    } else if is_dna && options.write_pssm {
        "--write-pssm is for protein queries"
    } else if rounds > MAX_ROUNDS {
        &format!("--iterations {rounds} is over the limit of {MAX_ROUNDS}")
    } else if options.inclusion_evalue.is_nan() || options.inclusion_evalue < 0.0 {
        "--inclusion-evalue must be 0 or more"
    } else {
        return Ok(());
    };
    Err(Error::usage(fault))
}

pub fn word(options: &SearchOptions, aligned: Alphabet, matrix: &ScoreMatrix) -> Result<()> {
    let fault = match options.require_word {
        Some(_) if aligned != Alphabet::Dna => "--require-word is for DNA that is not translated",
        Some(..word::MIN_LENGTH) => &format!("--require-word must be {} or more", word::MIN_LENGTH),
        Some(_) if b"ACGT".map(code).iter().any(|&base| matrix.score(base, base) <= 0) => {
            "--require-word needs equal bases to score above 0"
        }
        _ => return Ok(()),
    };
    Err(Error::usage(fault))
}

pub fn query(options: &SearchOptions, query: &Sequence) -> Result<()> {
    if options.iterations.get() > 1 || options.write_pssm { pssm::check_length(query) } else { Ok(()) }
}

pub fn warnings(search: &Search, queries: &[Sequence]) -> impl Iterator<Item = String> {
    let Search { options, frames, statistics, .. } = search;
    let first = |fault: &str, has_it: &dyn Fn(&Sequence) -> bool| {
        queries.iter().find(|query| has_it(query)).map(|query| format!("query {:.80} {fault}", query.id()))
    };
    let iterates = options.iterations.get() > 1;
    let advice = if search.alphabet == Alphabet::Dna { "--mask low-complexity" } else { "--composition" };
    let is_masked = |query: &Sequence| match options.mask {
        Some(MaskMode::Lowercase) => query.lowercase.contains(&true),
        mask => mask.is_some(),
    };
    let biased = statistics.filter(|_| !options.composition && !iterates).and_then(|statistics| {
        let fault = format!("has a biased composition, so unrelated sequences can get small E-values; use {advice}");
        first(&fault, &|query| !is_masked(query) && frames.is_biased(query, &statistics))
    });
    let off_scale = statistics.and_then(|_| {
        let fault = "has scores on another scale than the matrix's, so its E-values are too small; give the --matrix that it was made with";
        first(fault, &|query| frames.for_ranking.is_off_scale(query))
    });
    let hidden = options.mask.and_then(|_| first("is masked from end to end", &|query| frames.hides_all(query)));
    let idle = (!iterates && options.inclusion_evalue != SearchOptions::default().inclusion_evalue)
        .then(|| "--inclusion-evalue has no effect in a search of one round; use --iterations".to_owned());
    [biased, off_scale, hidden, idle].into_iter().flatten()
}
