//! The options of `search` and `align`. The command line, HTTP and gRPC all fill the same structs, which are then
//! passed to the search or the alignment.
//!
//! To add an option:
//! 1. Add one entry to a `declare!`. It gives the flag, its help, the HTTP parameter and the default.
//! 2. Add one field to its message in `proto/swoop/v1/search.proto`. Without the field, the entry does not compile.
//! 3. If its value has a new type, add a line to `options/parameter.rs`, and one to the root package's
//!    `src/wire/options.rs`.
//!
//! A test then sends every flag through HTTP's reader and through the protobuf message, so it covers the new option.
//! Servers, workers and shards name the options that they know or need, so an older swoop refuses a newer option
//! instead of ignoring it.

mod align;
mod declare;
mod parameter;
mod record_lists;
mod scoring;
mod search;
mod values;

pub use align::AlignOptions;
pub use declare::OptionGroup;
pub use parameter::{FromParameter, split_list};
pub use record_lists::{RecordLists, RecordSelection};
pub use scoring::ScoringOptions;
pub use search::SearchOptions;
pub use values::{CountLimit, StrandChoice, TranslatedSide};
