//! An export's manifest means the same when it is written again, and its files stay in its folder.

#![expect(clippy::expect_used, reason = "a panic reports a find")]

use std::path::{Component, Path};

use super::archive::{Manifest, stem};
use crate::text;

pub(crate) fn check_manifest(input: &str) {
    let name = stem(input);
    assert!(
        Path::new(&name)
            .components()
            .eq([Component::Normal(name.as_ref())])
    );

    let Ok(manifest) = text::read_json::<Manifest>(input.as_bytes()) else {
        return;
    };
    let written = serde_json::to_vec(&manifest).expect("it has only text and numbers");
    let again: Manifest = text::read_json(&written).expect("it is read as it is written");
    assert_eq!(serde_json::to_vec(&again).ok(), Some(written));
}
