//! Parses the values of options from HTTP parameters, and from the defaults in `declare!`, as clap parses flags.

use std::num::{NonZeroU32, NonZeroU64};

use super::values::{CountLimit, StrandChoice, TranslatedSide};
use crate::pair::AlignMode;
use crate::profile::MaskSource;
use crate::sequence::{Alphabet, GeneticCode};

/// A type that an option can have. The error says what is wrong with the text, without naming the option.
pub trait FromParameter: Sized {
    fn parse(text: &str) -> Result<Self, String>;
}

/// Implements [`FromParameter`] for each of some types, with one expression.
macro_rules! parse_with {
    ($($type:ty),* => |$text:ident| $value:expr) => {$(
        impl FromParameter for $type {
            fn parse($text: &str) -> Result<Self, String> {
                $value.map_err(|error| error.to_string())
            }
        }
    )*};
}
parse_with!(u32, i32, f64, String, CountLimit, GeneticCode => |text| text.parse::<Self>());
parse_with!(NonZeroU32, NonZeroU64 => |text| {
    text.parse::<Self>().map_err(|_| format!("expected a whole number from 1 to {}, in digits", Self::MAX))
});
parse_with!(bool => |text| if matches!(text, "" | "1") { Ok(true) } else { text.parse::<Self>() });

/// Implements [`FromParameter`] for an enum, from a word for each variant, in any case. A test checks that these are
/// the words that clap accepts.
macro_rules! keywords {
    ($type:ty: $($word:literal => $variant:ident),*) => {
        impl FromParameter for $type {
            fn parse(text: &str) -> Result<Self, String> {
                $(if text.eq_ignore_ascii_case($word) {
                    return Ok(Self::$variant);
                })*
                Err(format!("expected one of {}", [$($word),*].join(", ")))
            }
        }
    };
}
keywords!(Alphabet: "protein" => Protein, "dna" => Dna);
keywords!(MaskSource: "low-complexity" => LowComplexity, "lowercase" => Lowercase, "both" => Both);
keywords!(AlignMode: "local" => Local, "global" => Global, "semiglobal" => Semiglobal, "edit" => Edit);
keywords!(StrandChoice: "both" => Both, "plus" => Plus, "minus" => Minus);
keywords!(TranslatedSide: "query" => Query, "database" => Database, "both" => Both);

impl<T: FromParameter> FromParameter for Option<T> {
    fn parse(text: &str) -> Result<Self, String> {
        T::parse(text).map(Some)
    }
}

/// The entries of a list that is separated by commas or white space.
pub fn split_list(text: &str) -> impl Iterator<Item = &str> {
    text.split(|c: char| c == ',' || c.is_whitespace()).filter(|word| !word.is_empty())
}

impl<T: FromParameter> FromParameter for Vec<T> {
    fn parse(text: &str) -> Result<Self, String> {
        split_list(text).map(T::parse).collect()
    }
}
