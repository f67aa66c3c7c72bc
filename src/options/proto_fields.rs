//! Options as the fields of messages.

use std::num::{NonZeroU32, NonZeroU64};

use super::values::{CountLimit, StrandChoice, TranslatedSide};
use crate::error::{Error, Result};
use crate::pair::AlignMode;
use crate::profile::MaskMode;
use crate::proto;
use crate::sequence::{Alphabet, GeneticCode};

pub trait ProtoFields<Fields>: Sized {
    fn to_wire(&self) -> Fields;
    /// `name` is that of the fields, for errors.
    fn from_wire(fields: Fields, name: &str) -> Result<Self>;
}

macro_rules! wire {
    ($type:ty as $fields:ty, |$value:ident| $to:expr, |$field:pat_param, $name:pat_param| $from:expr) => {
        impl ProtoFields<$fields> for $type {
            fn to_wire(&self) -> $fields {
                let $value = self;
                $to
            }

            fn from_wire($field: $fields, $name: &str) -> Result<Self> {
                $from
            }
        }
    };
}

/// A value travels as the first number that is listed for it.
macro_rules! enumeration {
    ($type:ty as $message:ident: $($value:expr => $number:ident),*) => {
        wire!(
            $type as i32,
            |value| [$(($value, proto::$message::$number)),*].iter().find(|pair| pair.0 == *value).map_or(0, |pair| pair.1.into()),
            |number, name| {
                let pair = [$(($value, proto::$message::$number)),*].into_iter().find(|pair| i32::from(pair.1) == number);
                pair.map(|pair| pair.0).ok_or_else(|| Error::usage(format!("there is no {name} {number}")))
            }
        );
    };
}

impl<T: Clone> ProtoFields<T> for T {
    fn to_wire(&self) -> T {
        self.clone()
    }

    fn from_wire(field: T, _: &str) -> Result<T> {
        Ok(field)
    }
}

wire!(u32 as Option<u32>, |number| Some(*number), |number, _| Ok(number.unwrap_or(0)));
wire!(f64 as Option<f64>, |number| Some(*number), |number, _| Ok(number.unwrap_or(0.0)));
wire!(NonZeroU32 as u32, |number| number.get(), |number, _| Ok(Self::new(number).unwrap_or(Self::MIN)));
wire!(Option<NonZeroU64> as u64, |number| number.map_or(0, u64::from), |number, _| Ok(NonZeroU64::new(number)));
wire!(Option<String> as String, |text| text.clone().unwrap_or_default(), |text, _| Ok(Some(text)));
wire!(GeneticCode as u32, |code| code.number, |number, name| {
    Self::new(number).map_err(|cause| Error::usage(cause).context(name))
});
wire!(
    CountLimit as (u32, bool),
    |count| if let Self::AtMost(count) = count { (count.get(), false) } else { (0, true) },
    |(count, all), names| match NonZeroU32::new(count) {
        Some(_) if all => Err(Error::usage(format!("set only one of {names}"))),
        count => Ok(count.map_or(Self::All, Self::AtMost)),
    }
);

enumeration!(Option<Alphabet> as Alphabet: None => Unspecified, Some(Alphabet::Protein) => Protein, Some(Alphabet::Dna) => Dna);
enumeration!(StrandChoice as Strand: Self::Both => Unspecified, Self::Plus => Plus, Self::Minus => Minus);
enumeration!(Option<MaskMode> as Mask:
    None => Unspecified, Some(MaskMode::LowComplexity) => LowComplexity, Some(MaskMode::Lowercase) => Lowercase, Some(MaskMode::Both) => Both);
enumeration!(AlignMode as Mode: Self::Local => Local, Self::Global => Global, Self::Semiglobal => Semiglobal, Self::Edit => Edit);
enumeration!(Option<TranslatedSide> as Translate:
    None => Unspecified, Some(TranslatedSide::Query) => Query, Some(TranslatedSide::Database) => Database, Some(TranslatedSide::Both) => Both);
