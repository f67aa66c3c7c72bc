//! What `search` and `align` can be asked, whatever the transport.
//!
//! An option is one entry of a `declare!` and one field of its message in `proto/`. The entry gives the
//! flag, the HTTP parameter, the default and the conversions.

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
