//! Conversations of three clients, in the notation of the transcripts. Every reply must be well
//! formed, the effects must lead another server to the same data, and that must survive a reload.
//! A snapshot begins in the middle of each, and must hold the data of that moment.
#![no_main]

use std::time::Duration;

use fuzz::{Client, Server, confinement, lines, mutation, values, words};
use resp::Frame;

libfuzzer_sys::fuzz_mutator!(|data: &mut [u8], size: usize, max_size: usize, seed: u32| {
    mutation::mutate(data, size, max_size, seed)
});

libfuzzer_sys::fuzz_target!(|text: &[u8]| {
    let mut server = Server::new();
    let mut clients: [Option<Client>; 3] = Default::default();
    let middle = lines(text).count() / 2;
    let mut snapshot = None;
    for (number, line) in lines(text).enumerate() {
        if number == middle {
            // One that is read at once is the model for the one that is read bit by bit.
            let model = server.begin_snapshot();
            snapshot = Some((server.finish_snapshot(model), server.begin_snapshot()));
        }
        if let Some((_, snapshot)) = snapshot.as_mut().filter(|_| line.len() % 2 == 1) {
            server.step_snapshot(snapshot, 1 + line.len() % 5);
        }
        match &words(line)[..] {
            [name, action @ ..] if let [letter, b':'] = name[..] => {
                play(&mut server, &mut clients[usize::from(letter) % 2 + 1], action);
            }
            action => play(&mut server, &mut clients[0], action),
        }
    }
    if let Some((model, snapshot)) = snapshot {
        assert_eq!(values::contents(&server.finish_snapshot(snapshot)), values::contents(&model));
    }
    drop(clients);
    server.advance(Duration::from_secs(1));
    // The conversation may have paused the server or locked everybody out.
    if !values::is_ok(&server.run("CONFIG SET maxmemory 0 maxmemory-clients 0 timeout 0"))
        || server.run("DEL none\nDEBUG DIGEST-VALUE") != Frame::Array(Vec::new())
    {
        return;
    }
    // The cron deletes what has expired.
    server.advance(Duration::from_secs(1));
    let digest = server.run("DEBUG DIGEST");
    let effects = server.take_effects();
    if effects.is_empty() {
        return;
    }
    // Some effects are in a form that only a primary or an AOF may use.
    let directory = Server::scratch_directory();
    std::fs::write(directory.path().join("appendonly.aof"), &effects).unwrap();
    let mut replica = Server::start(directory, None, "--appendonly yes --appendfsync no").unwrap();
    assert_eq!(replica.run("DEBUG DIGEST"), digest, "the effects: {}", effects.escape_ascii());
    values::check_reload(&mut server);
});

fn play(server: &mut Server, client: &mut Option<Client>, action: &[Vec<u8>]) {
    match action {
        [word] if word == b"@close" => *client = None,
        [word, millis] if word == b"@wait" => {
            let millis = String::from_utf8_lossy(millis).parse::<u32>().unwrap_or(100);
            server.advance(Duration::from_millis(millis.into()));
        }
        _ if confinement::allows_command(action) => {
            let mut request = Vec::new();
            resp::encode_request(&mut request, action);
            let connected = client.get_or_insert_with(|| server.connect());
            if server.exchange(connected, &request).is_none() {
                *client = None;
            }
        }
        _ => {}
    }
}
