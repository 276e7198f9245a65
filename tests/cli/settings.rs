//! Settings as the command line takes them.

use tempfile::TempDir;

use crate::{refused, run};

const DRIVE: &str = "sim:city,scans=4,bins=900";

#[test]
fn the_written_settings_repeat_the_run() {
    let first = run(DRIVE, &["--set", "surfel.k=7", "--set", "sensor.doppler=false"]);
    let config = first.out.path().join("config.yaml");
    assert_eq!(run(DRIVE, &["--config", config.to_str().unwrap()]).rows, first.rows);
    assert_ne!(run(DRIVE, &[]).rows, first.rows);
}

#[test]
fn a_bad_setting_is_refused_before_anything_is_written() {
    let folder = TempDir::new().unwrap();
    let out = folder.path().join("out");
    for (option, value, expected) in [
        ("--set", "sensor.dopler=true", "did you mean `sensor.doppler`"),
        ("--set", "surfel.k=0", "`surfel.k` is 0; expected a whole number from 1 to 100"),
        ("--set", "surfel.k", "expected KEY=VALUE"),
        ("--estimator", "icp", "one of cen2018"),
        ("--config", "missing.yaml", "missing.yaml"),
    ] {
        let message = refused(&[&"run", &DRIVE, &"--out", &out, &option, &value]);
        assert!(message.contains(expected), "{message}");
        assert!(!out.exists());
    }
}
