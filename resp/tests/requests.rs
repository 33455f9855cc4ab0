//! Requests parse the same however the input is cut, and bad input gets Redis's error.

use resp::{Limits, ProtocolError, RequestBuffer, encode_request};

type Requests = Vec<Vec<Vec<u8>>>;

fn parse<'a>(
    pieces: impl IntoIterator<Item = &'a [u8]>,
    limits: Limits,
) -> (Requests, Option<ProtocolError>) {
    let mut buffer = RequestBuffer::default();
    let mut requests = Requests::new();
    for piece in pieces {
        buffer.extend(piece);
        while buffer.parse(limits, 3) > 0 {
            requests.extend(buffer.pop().map(|argv| argv.iter().map(<[u8]>::to_vec).collect()));
        }
    }
    (requests, buffer.error())
}

#[test]
fn every_split_gives_the_same_requests() {
    let input = b"*2\r\n$3\r\nGET\r\n$4\r\n\r\n\0*\r\n\r\n*0\r\n*-1\r\nset 'a b' \"\\x00\"\n*1\r\n$0\r\n\r\n";
    let expected: [&[&[u8]]; 3] = [&[b"GET", b"\r\n\0*"], &[b"set", b"a b", b"\0"], &[b""]];
    for first in 0..=input.len() {
        for second in first..=input.len() {
            let pieces = [&input[..first], &input[first..second], &input[second..]];
            let (requests, error) = parse(pieces, Limits::default());
            assert_eq!(requests, expected);
            assert_eq!(error, None);
        }
    }
}

#[test]
fn random_pipelines_survive_random_cuts() {
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..50 {
        let mut input = Vec::new();
        let mut sent = Requests::new();
        for _ in 0..100 {
            let longest = if rng.u8(..30) == 0 { 40_000 } else { 120 };
            let words = (0..rng.usize(1..14)).map(|_| vec![rng.u8(..); rng.usize(..longest)]);
            sent.push(words.collect());
            encode_request(&mut input, &sent[sent.len() - 1]);
        }
        assert_eq!(parse(input.chunks(rng.usize(1..9000)), Limits::default()), (sent, None));
    }
}

#[test]
fn a_big_request_may_arrive_in_tiny_pieces() {
    let words = vec![b"word".to_vec(); 300_000];
    let mut input = Vec::new();
    encode_request(&mut input, &words);
    assert_eq!(parse(input.chunks(3), Limits::default()), (vec![words], None));
}

#[test]
fn bad_input_is_named_after_the_requests_before_it() {
    use ProtocolError::*;
    let long = |start: &str| format!("{start}{}", "1".repeat(70_000));
    for (input, authenticated, expected) in [
        ("*x\r\n", true, InvalidCount),
        ("*01\r\n", true, InvalidCount),
        ("*2147483648\r\n", true, InvalidCount),
        ("*1\r\n+a\r\n", true, ExpectedBulk(b'+')),
        ("*1\r\n\r\n", true, ExpectedBulk(b'\r')),
        ("*1\r\n$-1\r\n", true, InvalidLength),
        ("*1\r\n$536870913\r\n", true, InvalidLength),
        ("get \"a\r\n", true, UnbalancedQuotes),
        (&long(""), true, InlineTooBig),
        (&long("*"), true, CountLineTooBig),
        (&long("*1\r\n$"), true, LengthLineTooBig),
        ("*11\r\n", false, CountBeforeAuth),
        ("*1\r\n$16385\r\n", false, LengthBeforeAuth),
    ] {
        let input = format!("PING\r\n{input}");
        let limits = Limits { authenticated, ..Limits::default() };
        let (requests, error) = parse([input.as_bytes()], limits);
        assert_eq!((requests.len(), error), (1, Some(expected)));
    }
}

#[test]
fn announced_lengths_allocate_nothing() {
    let mut buffer = RequestBuffer::default();
    buffer.extend(b"*2000000000\r\n$500000000\r\nabc");
    assert_eq!(buffer.parse(Limits::default(), 1), 0);
    buffer.room();
    assert!(buffer.memory() <= 32 * 1024);
}

#[test]
fn garbage_parses_alike_whole_and_byte_by_byte() {
    let mut rng = fastrand::Rng::with_seed(2);
    for _ in 0..20_000 {
        let input: Vec<u8> =
            (0..24).filter_map(|_| rng.choice(*b"**$$\r\r\n\n0112-a\"' ")).collect();
        assert_eq!(
            parse([&input[..]], Limits::default()),
            parse(input.chunks(1), Limits::default())
        );
    }
}

#[test]
fn trimming_at_any_point_changes_no_request_and_frees_the_room() {
    let mut rng = fastrand::Rng::with_seed(3);
    for _ in 0..50 {
        let size =
            |rng: &mut fastrand::Rng| if rng.u8(..8) == 0 { 300_000 } else { rng.usize(..9) };
        let sent: Vec<_> = (0..20).map(|byte| vec![byte; size(&mut rng)]).collect();
        let mut input = Vec::new();
        sent.iter().for_each(|word| encode_request(&mut input, [b"ECHO", &word[..]]));
        let mut buffer = RequestBuffer::default();
        let mut got = Vec::new();
        let mut rest = &input[..];
        while got.len() < sent.len() {
            buffer.extend(rest.split_off(..rng.usize(..=rest.len())).unwrap());
            buffer.parse(Limits::default(), rng.usize(1..6));
            got.extend(buffer.pop().map(|argv| argv[1].to_vec()));
            buffer.trim(0);
        }
        assert!(got == sent && buffer.memory() < 100_000);
    }
}

#[test]
fn the_encoded_length_is_known_without_encoding() {
    for (count, width) in [(0, 0), (1, 0), (9, 9), (10, 10), (100, 999), (3, 1000)] {
        let request: resp::OwnedArgv = std::iter::repeat_n(vec![0; width], count).collect();
        let mut encoded = Vec::new();
        resp::encode_request(&mut encoded, request.argv().iter());
        assert_eq!(request.argv().encoded_len(), encoded.len());
        assert!(request.argv().encoded_len_bound() >= encoded.len());
    }
}

#[test]
fn requests_that_were_parsed_elsewhere_come_whole_and_a_batch_at_a_time() {
    let mut rng = fastrand::Rng::with_seed(1);
    let limits = Limits::default();
    let sent: Vec<Vec<Vec<u8>>> = (0..3000)
        .map(|_| (0..rng.usize(1..4)).map(|_| vec![rng.u8(..); rng.usize(..200)]).collect())
        .collect();
    let mut bytes = Vec::new();
    for request in &sent {
        resp::encode_request(&mut bytes, request);
        bytes.extend(&b"\r\n"[..2 * rng.usize(..2)]);
    }
    let [mut reader, mut batch, mut runner] = <[RequestBuffer; 3]>::default();
    let (mut rest, mut run) = (&bytes[..], Vec::new());
    while let Some(piece) =
        rest.split_off(..rng.usize(1..5000).min(rest.len())).filter(|it| !it.is_empty())
    {
        reader.extend(piece);
        let count = reader.parse(limits, usize::MAX);
        let unparsed = rng.bool().then(|| reader.split_off_unparsed());
        reader.move_requests(count, &mut batch);
        reader = unparsed.unwrap_or(reader);
        batch.move_requests(count, &mut runner);
        let mut previewed = 0;
        while let pending @ 1.. = runner.parse_each(limits, 4, |_| previewed += 1) {
            assert!(pending <= 4 && runner.pending().count() == pending);
            while let Some(request) = runner.pop() {
                run.push(request.iter().map(Vec::from).collect::<Vec<_>>());
            }
        }
        assert_eq!((previewed, runner.len()), (count, 0));
    }
    assert!(run == sent);
}

/// Requests of which some arguments are long enough to be shared, as they are and as bytes.
fn pipeline_with_long_arguments(rng: &mut fastrand::Rng) -> (Requests, Vec<u8>) {
    let mut arg = |_| {
        let len =
            [3, 900, (256 << 10) - 1, 256 << 10, rng.usize(300_000..1_500_000)][rng.usize(..5)];
        let mut arg = vec![rng.u8(..); len];
        arg[rng.usize(..len)] ^= 1;
        arg
    };
    let requests = Vec::from_iter((0..12).map(|at| Vec::from_iter((0..=at % 3).map(&mut arg))));
    let mut bytes = Vec::new();
    requests.iter().for_each(|request| encode_request(&mut bytes, request));
    (requests, bytes)
}

fn joined<'a>(pieces: impl Iterator<Item = resp::Piece<'a>>) -> Vec<u8> {
    Vec::from_iter(pieces.map(|piece| piece.bytes)).concat()
}

#[test]
fn long_arguments_are_shared_on_their_way_between_buffers() {
    for seed in 0..24 {
        let mut rng = fastrand::Rng::with_seed(seed);
        let (sent, bytes) = pipeline_with_long_arguments(&mut rng);
        let (mut input, mut unread) = (RequestBuffer::default(), &bytes[..]);
        let (mut kept, mut stream, mut raw) = (Vec::new(), resp::Rope::default(), Vec::new());
        while kept.len() < sent.len() {
            let room = input.room_to_share();
            let count =
                room.len().min(unread.len()).min([1, 2, 70_000, usize::MAX][rng.usize(..4)]);
            room[..count].copy_from_slice(unread.split_off(..count).unwrap());
            input.commit(count);
            let parsed = input.parse(Limits::default(), 9);
            assert_eq!(raw.len() + input.len() + unread.len(), bytes.len());
            assert!(input.usage().waiting <= input.len() && input.len() <= input.memory());
            let mut runner = RequestBuffer::default();
            match rng.u8(..8) {
                0 => input.move_requests(parsed, &mut runner),
                1 => {
                    let rest = input.split_off_unparsed();
                    runner = std::mem::replace(&mut input, rest);
                }
                2 => input.shrink(),
                _ if unread.is_empty() => std::mem::swap(&mut runner, &mut input),
                _ => {}
            }
            while runner.parse(Limits::default(), 1) > 0 {
                let argv = runner.pop().unwrap();
                stream.push_argv(argv);
                kept.push(resp::OwnedArgv::from(argv));
                raw.extend(joined(runner.last_popped_pieces()));
            }
        }
        assert!(raw == bytes && joined(stream.pieces()) == bytes && stream.len() == bytes.len());
        let mut in_stream = stream.pieces().filter_map(|piece| piece.shared);
        for (argv, sent) in kept.iter().map(resp::OwnedArgv::argv).zip(&sent) {
            assert!(argv.iter().eq(sent));
            for string in argv.iter().filter_map(|arg| argv.shared(arg)) {
                assert!(std::sync::Arc::ptr_eq(string, in_stream.next().unwrap()));
                assert_eq!(string.capacity(), string.len());
            }
        }
        assert!(stream.pieces().any(|piece| piece.shared.is_some()), "seed {seed}");
    }
}

#[test]
fn a_long_argument_takes_memory_only_as_it_comes() {
    let mut input = RequestBuffer::default();
    input.extend(b"*1\r\n$500000000\r\n");
    while input.len() < 40 << 20 {
        assert_eq!(input.parse(Limits::default(), 1), 0);
        let count = input.room_to_share().len();
        assert!(input.memory() <= (16 * input.len()).max(64 << 10) + (32 << 10));
        input.commit(count);
    }
}
