#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    match rollwatch::fuzzing::read_export(bytes) {
        Ok(federations) => federations.iter().for_each(|federation| {
            assert!(federation.update_last_run().is_none_or(|run| run.timestamp() > 0));
            assert!(federation.keys().all(|key| !federation.shown(key).contains(char::is_control)));
        }),
        Err(why) => assert!(!why.contains(char::is_control)),
    }
});
