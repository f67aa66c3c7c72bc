//! Exact Smith-Waterman search of protein and DNA databases, on the CPU's vector units.
//!
//! This is the library behind the `swoop` command, and gives the same hits. No heuristic drops a hit: the result is
//! what aligning the query with every record would give.
//!
//! ```
//! use swoop_core::{DatabaseBuilder, SearchOptions, Searcher, Sequence};
//!
//! let database = DatabaseBuilder::new()
//!     .sequences([
//!         Sequence::new("HBB_HUMAN", "MVHLTPEEKSAVTALWGKVNVDEVGGEALGRLLVVYPWTQRFFESFGDLS")?,
//!         Sequence::new("INS_HUMAN", "MALWMRLLPLLALLALWGPDPAAAFVNQHLCGSHLVEALYLVCGERGFFY")?,
//!     ])
//!     .build()?;
//! let query = Sequence::new("HBA_HUMAN", "MVLSPADKTNVKAAWGKVGAHAGEYGAEALERMFLSFPTTKTYFPHFDLS")?;
//!
//! let results = Searcher::new(&database, &SearchOptions::new().evalue(1e-5))?.search(&[query])?;
//! let [hit] = &results[0].hits[..] else { panic!("expected one hit") };
//! assert_eq!(hit.id, "HBB_HUMAN");
//! println!("{}", hit.best.alignment.as_ref().unwrap().midline);
//! # Ok::<(), swoop_core::Error>(())
//! ```
//!
//! | To | Use |
//! |---|---|
//! | Read sequences | [`SequenceReader`], [`Sequence`] |
//! | Open or build a database | [`Database`], [`DatabaseBuilder`] |
//! | Search | [`Searcher`], [`SearchOptions`], [`CancelToken`]; the results are [`QueryResult`], [`Hit`] and [`Hsp`] |
//! | Align a pair | [`align()`], [`AlignOptions`] |
//! | Handle problems | [`Error`], [`Warning`] |
//!
//! # Threads
//!
//! The work runs on the current [rayon](https://docs.rs/rayon) pool, which by default has a thread for each core. For
//! fewer, set `RAYON_NUM_THREADS`, or make the call inside `ThreadPool::install`.
//!
//! # Speed
//!
//! Without optimisation the kernels are far too slow, so build with `--release`. For debug builds, put this in your
//! `Cargo.toml`:
//!
//! ```toml
//! [profile.dev.package]
//! swoop-core.opt-level = 2
//! swoop-simd.opt-level = 3
//! ```
//!
//! # Stability
//!
//! A program that uses only what is documented here keeps working with every later release. Fields, variants, methods
//! and options may be added. The wording of messages may change, so go by [`Error::kind`] and [`Warning::kind`].
//! Messages name options by their command-line flags.

mod align;
#[warn(missing_docs)]
mod api;
mod blastdb;
mod bundle;
mod database;
mod engine;
mod error;
mod find;
mod options;
mod pair;
mod profile;
mod report;
mod results;
mod scoring;
mod search;
mod sequence;
mod staged_file;
mod taxonomy;
#[cfg(any(test, feature = "testing"))]
mod testing;
mod threads;
mod warning;
mod word;

#[doc(hidden)]
pub mod internal;

pub use api::{
    AlignOptions, Alignment, CancelToken, Database, DatabaseBuilder, Hit, Hsp, PairResult, QueryResult, SearchOptions,
    Searcher, Sequence, SequenceReader, align,
};
pub use error::{Error, ErrorKind, Result};
pub use sequence::{Alphabet, Strand};
pub use warning::{Warning, WarningKind};
