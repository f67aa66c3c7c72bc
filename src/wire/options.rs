//! Converts the core's structs of options to and from the fields of request messages.

use std::num::{NonZeroU32, NonZeroU64};

use swoop_core::internal::error::{Error, Result};
use swoop_core::internal::options::{
    AlignOptions, CountLimit, RecordLists, RecordSelection, ScoringOptions, SearchOptions, StrandChoice, TranslatedSide,
};
use swoop_core::internal::pair::AlignMode;
use swoop_core::internal::profile::MaskSource;
use swoop_core::internal::sequence::{Alphabet, GeneticCode};

use crate::proto;

/// An option's value that travels as `Fields`: one protobuf field, or a tuple of them.
pub trait ProtoFields<Fields>: Sized {
    fn to_wire(&self) -> Fields;
    /// `name` names the fields in errors.
    fn from_wire(fields: Fields, name: &str) -> Result<Self>;
}

/// Implements [`ProtoFields`] from an expression for each direction.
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

/// Implements [`ProtoFields`] for a protobuf enum. A value is sent as the first number that is listed for it.
macro_rules! enumeration {
    ($type:ty as $message:ident: $($value:expr => $number:ident),*) => {
        wire!(
            $type as i32,
            |value| {
                let pairs = [$(($value, proto::$message::$number)),*];
                pairs.iter().find(|pair| pair.0 == *value).map_or(0, |pair| pair.1.into())
            },
            |number, name| {
                let pairs = [$(($value, proto::$message::$number)),*];
                let pair = pairs.into_iter().find(|pair| i32::from(pair.1) == number);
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

enumeration!(Option<Alphabet> as Alphabet:
    None => Unspecified, Some(Alphabet::Protein) => Protein, Some(Alphabet::Dna) => Dna);
enumeration!(StrandChoice as Strand: Self::Both => Unspecified, Self::Plus => Plus, Self::Minus => Minus);
enumeration!(Option<MaskSource> as Mask:
    None => Unspecified, Some(MaskSource::LowComplexity) => LowComplexity,
    Some(MaskSource::Lowercase) => Lowercase, Some(MaskSource::Both) => Both);
enumeration!(AlignMode as Mode:
    Self::Local => Local, Self::Global => Global, Self::Semiglobal => Semiglobal, Self::Edit => Edit);
enumeration!(Option<TranslatedSide> as Translate:
    None => Unspecified, Some(TranslatedSide::Query) => Query,
    Some(TranslatedSide::Database) => Database, Some(TranslatedSide::Both) => Both);

impl ProtoFields<Option<proto::Scoring>> for ScoringOptions {
    fn to_wire(&self) -> Option<proto::Scoring> {
        Some(self.into())
    }

    fn from_wire(message: Option<proto::Scoring>, _: &str) -> Result<Self> {
        (&message.unwrap_or_default()).try_into()
    }
}

type SelectionFields = (Option<proto::Selection>, Option<proto::Selection>);

impl ProtoFields<SelectionFields> for RecordLists {
    fn to_wire(&self) -> SelectionFields {
        let message = |RecordSelection { ids, taxa }| Some(proto::Selection { ids, taxa });
        (message(self.include.clone()), message(self.exclude.clone()))
    }

    fn from_wire(fields: SelectionFields, _: &str) -> Result<Self> {
        let [include, exclude] = <[_; 2]>::from(fields)
            .map(Option::unwrap_or_default)
            .map(|proto::Selection { ids, taxa }| RecordSelection { ids, taxa });
        Ok(Self::new(include, exclude))
    }
}

/// Converts a struct of options to and from its message. A default travels as unset fields, and unset fields are read
/// as the default.
macro_rules! conversions {
    (($name:ident in $message:ty) $($option:ident: $($field:ident)+,)*) => {
        impl From<&$name> for $message {
            fn from(options: &$name) -> Self {
                let default = $name::default();
                let mut message = Self::default();
                $(if options.$option != default.$option {
                    ($(message.$field),+) = ProtoFields::to_wire(&options.$option);
                })*
                message
            }
        }

        impl TryFrom<&$message> for $name {
            type Error = Error;

            fn try_from(message: &$message) -> Result<Self> {
                let unset = <$message>::default();
                let mut options = Self::default();
                $(if $(message.$field != unset.$field)||+ {
                    let fields = ($(message.$field.clone()),+);
                    let names = [$(stringify!($field)),+].join(" and ");
                    options.$option = ProtoFields::from_wire(fields, &names)?;
                })*
                Ok(options)
            }
        }
    };
}

swoop_core::scoring_option_fields!(conversions(ScoringOptions in proto::Scoring));
swoop_core::search_option_fields!(conversions(SearchOptions in proto::SearchOptions));
swoop_core::align_option_fields!(conversions(AlignOptions in proto::AlignRequest));

#[cfg(test)]
mod tests;
