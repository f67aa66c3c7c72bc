//! The modules that the `swoop` package builds on. They are no part of the public API, and change in any release.

macro_rules! expose {
    ($($module:ident),*) => {$(
        pub mod $module {
            pub use crate::$module::*;
        }
    )*};
}

expose!(
    align,
    blastdb,
    bundle,
    database,
    engine,
    error,
    find,
    options,
    pair,
    profile,
    report,
    results,
    scoring,
    search,
    sequence,
    staged_file,
    taxonomy,
    threads,
    warning
);
#[cfg(feature = "testing")]
expose!(testing);
