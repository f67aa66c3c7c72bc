//! Refuses options and queries that a search cannot take, before any work starts.

use super::Search;
use super::iteration::MAX_ROUNDS;
use crate::error::{Error, Result};
use crate::options::{SearchOptions, TranslatedSide};
use crate::scoring::{MAX_SCORE, ScoreMatrix};
use crate::sequence::{Alphabet, Query, code, pssm};
use crate::word;

/// Checks that the options fit a database of the `stored` alphabet. Gives the alphabet of the letters that are aligned.
pub fn aligned_alphabet(stored: Alphabet, options: &SearchOptions) -> Result<Alphabet> {
    let default = SearchOptions::default();
    let message = match (options.translate, stored) {
        _ if let Some(declared) = options.alphabet.filter(|&declared| declared != stored) => {
            &format!("the database holds {stored}, not {declared}")
        }
        (Some(TranslatedSide::Query), Alphabet::Dna) => {
            "--translate query is for a database of proteins, and this one holds DNA; \
             use --translate both for DNA queries, or --translate database for proteins"
        }
        (_, Alphabet::Protein) if options.translates_database() => {
            "the database holds proteins, so it cannot be translated; \
             use --translate query for DNA queries, or --alphabet dna if it is DNA with many ambiguous letters"
        }
        _ if !options.translates_query() && options.query_gencode != default.query_gencode => {
            "--query-gencode needs --translate query or both"
        }
        _ if !options.translates_database() && options.db_gencode != default.db_gencode => {
            "--db-gencode needs --translate database or both"
        }
        (Some(_), _) => return Ok(Alphabet::Protein),
        (None, _) => return options.strand.for_alphabet(stored).map(|_| stored),
    };
    Err(Error::usage(message))
}

/// Checks the options for masks, composition and iteration.
pub fn check_pssm_options(options: &SearchOptions, stored: Alphabet, aligned: Alphabet) -> Result<()> {
    let rounds = options.iterations.get();
    let has_dna_queries = options.query_alphabet(stored) == Alphabet::Dna;
    let message = if options.soft_mask && options.mask.is_none() {
        "--soft-mask needs --mask"
    } else if options.composition && aligned == Alphabet::Dna {
        "--composition is for proteins and translated DNA; for DNA, use --mask low-complexity"
    } else if has_dna_queries && rounds > 1 {
        "--iterations is for protein queries"
    } else if has_dna_queries && options.write_pssm {
        "--write-pssm is for protein queries"
    } else if rounds > MAX_ROUNDS {
        &format!("--iterations {rounds} is over the limit of {MAX_ROUNDS}")
    } else if options.inclusion_evalue.is_nan() || options.inclusion_evalue < 0.0 {
        "--inclusion-evalue must be 0 or more"
    } else {
        return Ok(());
    };
    Err(Error::usage(message))
}

pub fn check_word_option(options: &SearchOptions, aligned: Alphabet, matrix: &ScoreMatrix) -> Result<()> {
    let message = match options.require_word {
        Some(_) if aligned != Alphabet::Dna => "--require-word is for DNA that is not translated",
        Some(..word::MIN_LENGTH) => &format!("--require-word must be {} or more", word::MIN_LENGTH),
        Some(_) if b"ACGT".map(code).iter().any(|&base| matrix.score(base, base) <= 0) => {
            "--require-word needs equal bases to score above 0"
        }
        _ => return Ok(()),
    };
    Err(Error::usage(message))
}

impl Search {
    /// Refuses normalized queries that are too long. Ranking and traceback take only queries that have passed.
    pub fn check_queries(&self, queries: &[Query]) -> Result<()> {
        if self.options.iterations.get() > 1 || self.options.write_pssm {
            queries.iter().try_for_each(|query| pssm::check_length(query))?;
        }
        let can_overflow = |query: &&Query| {
            let contexts = |builder| self.prepare(query, builder).contexts;
            query.residues.len() as u64 * i8::MAX as u64 >= MAX_SCORE
                && [&self.frames.for_ranking, &self.frames.for_traceback]
                    .into_iter()
                    .flat_map(contexts)
                    .any(|context| context.profile.as_slice().max_score() >= MAX_SCORE)
        };
        match queries.iter().find(can_overflow) {
            Some(query) => Err(Error::limit(format!(
                "query {} is too long: it could score past the limit of {MAX_SCORE}",
                query.id()
            ))),
            None => Ok(()),
        }
    }
}
