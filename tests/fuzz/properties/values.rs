//! A small value that is accepted means the same when it is written and read again.

use crate::config::{BrokerUrl, Rate, Settings, StoreUrl};
use crate::fedora::{fuzz_listings, other_readings};
use crate::model::{ResourcePath, Schedule, StoreAt, Time};
use crate::registry::HistoryKey;

const PASSWORD: &str = "APasswordThatNoFuzzerWillWrite";

/// The input is the kind of a value, and the value on the next lines.
pub fn values(input: &[u8]) {
    if let Some(body) = input.strip_prefix(b"result\n") {
        return crate::cache::fuzz::check_file(body);
    }
    let text = str::from_utf8(input).unwrap_or_default();
    let (kind, text) = text.split_once('\n').unwrap_or_default();
    let _accepted = match kind {
        #[cfg(target_os = "linux")]
        "argument" => return crate::engines::command::fuzz::check_argument(text),
        "broker" => check_broker(text),
        "children" => return fuzz_listings::check_children(text),
        "history" => check_history_key(text),
        "listed" => check_listed(text),
        "manifest" => return crate::cli::fuzz::check_manifest(text),
        "rate" => check_rate(text),
        "schedule" => check_schedule(text),
        "search" => return fuzz_listings::check_search(text),
        "setting" => check_setting(text),
        "store" => check_store(text),
        "storeAt" => check_store_at(text),
        _ => None,
    };
}

fn check_broker(text: &str) -> Option<()> {
    let url = BrokerUrl::try_from(text.to_owned()).ok()?;
    let again = BrokerUrl::try_from(url.to_string()).expect("it is written as it is read");
    assert_eq!(again.0, url.0);
    Some(())
}

fn check_history_key(text: &str) -> Option<()> {
    let key = HistoryKey::parse(text)?;
    assert_eq!(HistoryKey::parse(&key.to_string()), Some(key));
    Some(())
}

/// Each other reading of a listed path has a percent sign in a name.
fn check_listed(spelling: &str) -> Option<()> {
    let readings = other_readings(spelling);
    assert!(readings.len() <= 64);
    let usual = ResourcePath::parse(spelling).ok()?;
    for reading in &readings {
        assert!(*reading != usual && reading.decoded().contains('%'));
    }
    Some(())
}

fn check_rate(text: &str) -> Option<()> {
    let rate = Rate::parse(text).ok()?;
    let again = Rate::parse(&rate.to_string()).expect("it is written as it is read");
    assert!(again.interval() == rate.interval() && !rate.interval().is_zero());
    Some(())
}

fn check_schedule(text: &str) -> Option<()> {
    let schedule = Schedule::parse(text).ok()?;
    let shouted = Schedule::parse(&schedule.text.to_ascii_uppercase()).expect("any case will do");
    let mut time = Time(1_800_000_000_001);
    for _ in 0..3 {
        let next = schedule.next_after(time).expect("a schedule never ends");
        assert!(next > time && next.0 % 60_000 == 0);
        assert_eq!(shouted.next_after(Time(next.0 - 1)), Some(next));
        time = next;
    }
    Some(())
}

/// The lines are a setting's name and its value.
fn check_setting(text: &str) -> Option<()> {
    let (name, value) = text.split_once('\n')?;
    let error = Settings::builder().set(name, value).build().err()?;
    assert!(!error.to_string().is_empty());
    Some(())
}

/// The text stands around a password, which no error may repeat.
fn check_store(text: &str) -> Option<()> {
    let (before, after) = text.split_once('\n')?;
    let error = StoreUrl::try_from(format!("postgres://u:{before}{PASSWORD}{after}@h/d")).err()?;
    assert!(!error.contains(PASSWORD));
    Some(())
}

/// The lines are a template and the path of a source.
fn check_store_at(text: &str) -> Option<()> {
    let (template, source) = text.split_once('\n')?;
    let template = StoreAt::parse(template).ok()?;
    assert_eq!(StoreAt::parse(&template.to_string()), Ok(template.clone()));
    let source = ResourcePath::parse(&format!("/{}", source.trim_start_matches('/'))).ok()?;
    let derivative = template.path_for(&source)?;
    assert!(derivative != source && template.matches(&derivative));
    Some(())
}
