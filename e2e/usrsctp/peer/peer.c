// One usrsctp association over UDP, driven by lines on standard input.

// Each command (see the table at the end) is answered by "ok" or "error REASON". All other output
// is events and messages, a line each. The program ends with its input.

#include <arpa/inet.h>
#include <errno.h>
#include <inttypes.h>
#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <usrsctp.h>

// From RFC 8260 §4.3.1. The library has the option, but its header lacks the name.
#define INTERLEAVING_SUPPORTED 0x00001206

enum { UDP_PORT = 9899, SCTP_PORT = 5000, STREAMS = 10, MAX_STREAMS = 100, MAX_WORDS = 32, FLOW_MESSAGE = 5000 };

// What a message is, by its payload protocol identifier.
enum { PPID_TEXT = 1, PPID_FLOW = 2, PPID_FLOW_END = 3 };

static struct socket *sock;

// A digest is the length and the 64-bit FNV-1a hash of a flow.
struct digest {
	uint64_t bytes, hash;
};

static void digest_add(struct digest *d, const uint8_t *data, size_t size)
{
	if (d->bytes == 0)
		d->hash = 14695981039346656037u;
	d->bytes += size;
	for (size_t i = 0; i < size; i++)
		d->hash = (d->hash ^ data[i]) * 1099511628211u;
}

static void print_address_event(const struct sctp_paddr_change *change)
{
	static const char *const states[] = {
	    [SCTP_ADDR_AVAILABLE] = "path active",      [SCTP_ADDR_CONFIRMED] = "path active",
	    [SCTP_ADDR_UNREACHABLE] = "path inactive",  [SCTP_ADDR_ADDED] = "address added",
	    [SCTP_ADDR_REMOVED] = "address removed",    [SCTP_ADDR_MADE_PRIM] = "address made primary",
	};
	const struct sockaddr_in *v4 = (const void *)&change->spc_aaddr;
	const struct sockaddr_in6 *v6 = (const void *)&change->spc_aaddr;
	char text[INET6_ADDRSTRLEN];

	inet_ntop(v4->sin_family, v4->sin_family == AF_INET ? (const void *)&v4->sin_addr : &v6->sin6_addr, text, sizeof text);
	printf("%s %s\n", change->spc_state <= SCTP_ADDR_CONFIRMED ? states[change->spc_state] : "path changed", text);
}

static void print_association_event(const struct sctp_assoc_change *change)
{
	// After an abort the information is the chunk: its header, a cause's header, and the reason.
	const size_t reason_at = 8, size = change->sac_length - sizeof *change;

	if (change->sac_state == SCTP_COMM_UP)
		printf("up %u %u\n", change->sac_outbound_streams, change->sac_inbound_streams);
	else if (change->sac_state == SCTP_SHUTDOWN_COMP)
		printf("shut down\n");
	else if (change->sac_state == SCTP_COMM_LOST && size > reason_at)
		printf("aborted %u %.*s\n", change->sac_error, (int)(size - reason_at), change->sac_info + reason_at);
	else
		printf("lost %u\n", change->sac_state);
}

// The three kinds of reconfiguration event share these flags.
static const char *outcome(uint16_t flags)
{
	return flags & SCTP_STREAM_RESET_DENIED ? " denied" : flags & SCTP_STREAM_RESET_FAILED ? " failed" : "";
}

static void print_reset_event(const struct sctp_stream_reset_event *reset)
{
	printf("reset %s [", reset->strreset_flags & SCTP_STREAM_RESET_INCOMING_SSN ? "incoming" : "outgoing");
	for (size_t i = 0; i < (reset->strreset_length - sizeof *reset) / sizeof(uint16_t); i++)
		printf(i ? " %u" : "%u", reset->strreset_stream_list[i]);
	printf("]%s\n", outcome(reset->strreset_flags));
}

static void print_event(const union sctp_notification *event)
{
	switch (event->sn_header.sn_type) {
	case SCTP_ASSOC_CHANGE:
		print_association_event(&event->sn_assoc_change);
		break;
	case SCTP_PEER_ADDR_CHANGE:
		print_address_event(&event->sn_paddr_change);
		break;
	case SCTP_STREAM_RESET_EVENT:
		print_reset_event(&event->sn_strreset_event);
		break;
	case SCTP_ASSOC_RESET_EVENT:
		printf("association reset%s %u %u\n", outcome(event->sn_header.sn_flags),
		       event->sn_assocreset_event.assocreset_local_tsn, event->sn_assocreset_event.assocreset_remote_tsn);
		break;
	case SCTP_STREAM_CHANGE_EVENT:
		printf("streams %u %u%s\n", event->sn_strchange_event.strchange_outstrms,
		       event->sn_strchange_event.strchange_instrms, outcome(event->sn_header.sn_flags));
		break;
	case SCTP_ADAPTATION_INDICATION:
		printf("adaptation %u\n", event->sn_adaptation_event.sai_adaptation_ind);
		break;
	case SCTP_REMOTE_ERROR:
		printf("peer's error %u\n", event->sn_remote_error.sre_error);
		break;
	}
}

static void *receive(void *listener)
{
	static union {
		union sctp_notification event;
		uint8_t bytes[1 << 17];
	} in;
	static struct digest flows[MAX_STREAMS];

	if (listener && !(sock = usrsctp_accept(listener, NULL, NULL)))
		return NULL;
	for (;;) {
		struct sctp_rcvinfo info = {0};
		socklen_t info_size = sizeof info;
		unsigned info_type = 0;
		int flags = 0;
		ssize_t size = usrsctp_recvv(sock, &in, sizeof in, NULL, NULL, &info, &info_size, &info_type, &flags);

		if (size <= 0)
			return NULL;
		struct digest *flow = &flows[info.rcv_sid % MAX_STREAMS];
		flockfile(stdout);
		if (flags & MSG_NOTIFICATION)
			print_event(&in.event);
		else if (ntohl(info.rcv_ppid) == PPID_FLOW)
			digest_add(flow, in.bytes, size);
		else if (ntohl(info.rcv_ppid) == PPID_FLOW_END)
			printf("received %u %" PRIu64 " %" PRIx64 "\n", info.rcv_sid, flow->bytes, flow->hash);
		else
			printf("message %u %.*s\n", info.rcv_sid, (int)size, in.bytes);
		funlockfile(stdout);
	}
}

static bool send_message(uint16_t stream, uint32_t ppid, const void *data, size_t size, uint16_t flags, uint16_t policy)
{
	struct sctp_sendv_spa info = {
	    .sendv_flags = SCTP_SEND_SNDINFO_VALID | SCTP_SEND_PRINFO_VALID,
	    .sendv_sndinfo = {.snd_sid = stream, .snd_flags = flags, .snd_ppid = htonl(ppid)},
	    .sendv_prinfo = {.pr_policy = policy},
	};
	return usrsctp_sendv(sock, data, size, NULL, 0, &info, sizeof info, SCTP_SENDV_SPA, 0) >= 0;
}

static atomic_bool flows_stop;

// send_flow writes a message a millisecond until it is stopped.
static void *send_flow(void *argument)
{
	const uint16_t stream = (uintptr_t)argument;
	struct digest sent = {0};
	uint8_t message[FLOW_MESSAGE];
	unsigned seed = stream;
	bool ok;

	do {
		for (size_t i = 0; i < sizeof message; i++)
			message[i] = rand_r(&seed);
		digest_add(&sent, message, sizeof message);
		ok = send_message(stream, PPID_FLOW, message, sizeof message, 0, SCTP_PR_SCTP_NONE);
		usleep(1000);
	} while (ok && !flows_stop);
	if (ok && send_message(stream, PPID_FLOW_END, ".", 1, 0, SCTP_PR_SCTP_NONE))
		printf("sent %u %" PRIu64 " %" PRIx64 "\n", stream, sent.bytes, sent.hash);
	else
		printf("flow failed: %s\n", strerror(errno));
	return NULL;
}

static bool spawn(void *(*run)(void *), void *argument)
{
	pthread_t thread;
	return (errno = pthread_create(&thread, NULL, run, argument)) == 0;
}

#define SET(name, type, ...) (usrsctp_setsockopt(sock, IPPROTO_SCTP, name, &(type){__VA_ARGS__}, sizeof(type)) == 0)

static struct sockaddr_storage address(const char *text)
{
	union {
		struct sockaddr_storage any;
		struct sockaddr_in v4;
		struct sockaddr_in6 v6;
	} parsed = {.any.ss_family = strchr(text, ':') ? AF_INET6 : AF_INET};

	parsed.v4.sin_port = htons(SCTP_PORT); // at the same place in both
	inet_pton(parsed.any.ss_family, text, strchr(text, ':') ? (void *)&parsed.v6.sin6_addr : &parsed.v4.sin_addr);
	return parsed.any;
}

static socklen_t address_size(const struct sockaddr_storage *a)
{
	return a->ss_family == AF_INET ? sizeof(struct sockaddr_in) : sizeof(struct sockaddr_in6);
}

// Timers are short so that a failover is quick, and the association's limit is high so that a busy
// machine does not end it.
static void tune(void)
{
	usrsctp_sysctl_set_sctp_rto_min_default(200);
	usrsctp_sysctl_set_sctp_rto_initial_default(300);
	usrsctp_sysctl_set_sctp_rto_max_default(600);
	usrsctp_sysctl_set_sctp_heartbeat_interval_default(300);
	usrsctp_sysctl_set_sctp_path_pf_threshold(0);
	usrsctp_sysctl_set_sctp_path_rtx_max_default(2);
	usrsctp_sysctl_set_sctp_assoc_rtx_max_default(200);
	usrsctp_sysctl_set_sctp_init_rtx_max_default(100);
}

static bool open_socket(char **words)
{
	static const uint16_t events[] = {
	    SCTP_ASSOC_CHANGE,        SCTP_PEER_ADDR_CHANGE,      SCTP_STREAM_RESET_EVENT, SCTP_ASSOC_RESET_EVENT,
	    SCTP_STREAM_CHANGE_EVENT, SCTP_ADAPTATION_INDICATION, SCTP_REMOTE_ERROR,
	};
	struct sockaddr_storage local = address(words[0]);

	usrsctp_init(UDP_PORT, NULL, NULL);
	tune();
	const int family = local.ss_family;
	if (!(sock = usrsctp_socket(family, SOCK_STREAM, IPPROTO_SCTP, NULL, NULL, 0, NULL)))
		return false;
	for (size_t i = 0; i < sizeof events / sizeof *events; i++)
		if (!SET(SCTP_EVENT, struct sctp_event, .se_type = events[i], .se_on = 1))
			return false;
	return SET(SCTP_REMOTE_UDP_ENCAPS_PORT, struct sctp_udpencaps, .sue_address.ss_family = family, .sue_port = htons(UDP_PORT)) &&
	       SET(SCTP_INITMSG, struct sctp_initmsg, .sinit_num_ostreams = STREAMS, .sinit_max_instreams = MAX_STREAMS) &&
	       SET(SCTP_RECVRCVINFO, int, 1) && SET(SCTP_NODELAY, int, 1) &&
	       SET(SCTP_ENABLE_STREAM_RESET, struct sctp_assoc_value, .assoc_value = SCTP_ENABLE_VALUE_MASK) &&
	       usrsctp_bind(sock, (struct sockaddr *)&local, address_size(&local)) == 0;
}

static bool interleave(char **words)
{
	return SET(SCTP_FRAGMENT_INTERLEAVE, int, 2) && SET(INTERLEAVING_SUPPORTED, struct sctp_assoc_value, .assoc_value = 1);
}

static bool adaptation(char **words) { return SET(SCTP_ADAPTATION_LAYER, struct sctp_setadaptation, atoi(words[0])); }
static bool deny(char **words) { return SET(SCTP_ENABLE_STREAM_RESET, struct sctp_assoc_value, .assoc_value = 0); }
static bool authenticate(char **words) { return SET(SCTP_AUTH_CHUNK, struct sctp_authchunk, atoi(words[0])); }
static bool use_key(char **words) { return SET(SCTP_AUTH_ACTIVE_KEY, struct sctp_authkeyid, .scact_keynumber = atoi(words[0])); }

static bool add_key(char **words)
{
	const size_t length = strlen(words[1]);
	struct sctp_authkey *key = calloc(1, sizeof *key + length);

	key->sca_keynumber = atoi(words[0]);
	key->sca_keylength = length;
	memcpy(key->sca_key, words[1], length);
	const bool ok = usrsctp_setsockopt(sock, IPPROTO_SCTP, SCTP_AUTH_KEY, key, sizeof *key + length) == 0;
	free(key);
	return ok;
}

// set_rto fixes the retransmission timeout. A heartbeat's answer then gives it to the primary path.
static bool set_rto(char **words)
{
	const uint32_t rto = atoi(words[0]);
	struct sctp_status status = {0};
	socklen_t size = sizeof status;

	if (!SET(SCTP_RTOINFO, struct sctp_rtoinfo, .srto_initial = rto, .srto_min = rto, .srto_max = rto))
		return false;
	while (usrsctp_getsockopt(sock, IPPROTO_SCTP, SCTP_STATUS, &status, &size) == 0) {
		if (status.sstat_primary.spinfo_rto == rto)
			return true;
		if (!SET(SCTP_PEER_ADDR_PARAMS, struct sctp_paddrparams, .spp_address = status.sstat_primary.spinfo_address, .spp_flags = SPP_HB_DEMAND))
			return false;
		usleep(20000);
	}
	return false;
}

static bool start_listening(char **words) { return usrsctp_listen(sock, 1) == 0 && spawn(receive, sock); }

static bool connect_to(char **words)
{
	struct sockaddr_storage remote = address(words[0]);
	return usrsctp_connect(sock, (struct sockaddr *)&remote, address_size(&remote)) == 0 && spawn(receive, NULL);
}

static bool send_text(char **words, uint16_t policy)
{
	return send_message(atoi(words[0]), PPID_TEXT, words[1], strlen(words[1]), 0, policy);
}

static bool say(char **words) { return send_text(words, SCTP_PR_SCTP_NONE); }
static bool say_once(char **words) { return send_text(words, SCTP_PR_SCTP_RTX); }
static bool start_flow(char **words) { return spawn(send_flow, (void *)(uintptr_t)atoi(words[0])); }
static bool stop_flows(char **words) { return flows_stop = true; }

static bool reset_streams(char **words)
{
	struct sctp_reset_streams *reset = calloc(1, sizeof *reset + MAX_WORDS * sizeof(uint16_t));

	reset->srs_flags = (strcmp(words[0], "incoming") ? SCTP_STREAM_RESET_OUTGOING : 0) |
			   (strcmp(words[0], "outgoing") ? SCTP_STREAM_RESET_INCOMING : 0);
	while (*++words)
		reset->srs_stream_list[reset->srs_number_streams++] = atoi(*words);
	const bool ok = usrsctp_setsockopt(sock, IPPROTO_SCTP, SCTP_RESET_STREAMS, reset,
					   sizeof *reset + reset->srs_number_streams * sizeof(uint16_t)) == 0;
	free(reset);
	return ok;
}

static bool reset_association(char **words) { return SET(SCTP_RESET_ASSOC, sctp_assoc_t, 0); }

static bool add_streams(char **words)
{
	return SET(SCTP_ADD_STREAMS, struct sctp_add_streams, .sas_outstrms = atoi(words[0]), .sas_instrms = atoi(words[1]));
}

// drain waits until all data is acknowledged, without which the library refuses some requests.
static bool drain(char **words)
{
	for (struct sctp_status status = {0};; usleep(1000)) {
		socklen_t size = sizeof status;
		if (usrsctp_getsockopt(sock, IPPROTO_SCTP, SCTP_STATUS, &status, &size) != 0)
			return false;
		if (status.sstat_unackdata == 0)
			return true;
	}
}

static bool change_address(const char *text, int change)
{
	struct sockaddr_storage local = address(text);
	return usrsctp_bindx(sock, (struct sockaddr *)&local, 1, change) == 0;
}

static bool add_address(char **words) { return change_address(words[0], SCTP_BINDX_ADD_ADDR); }
static bool remove_address(char **words) { return change_address(words[0], SCTP_BINDX_REM_ADDR); }
static bool set_peer_primary(char **words) { return SET(SCTP_SET_PEER_PRIMARY_ADDR, struct sctp_setpeerprim, .sspp_addr = address(words[0])); }
static bool shut_down(char **words) { return usrsctp_shutdown(sock, SHUT_WR) == 0; }
static bool abort_with(char **words) { return send_message(0, 0, words[0], strlen(words[0]), SCTP_ABORT, SCTP_PR_SCTP_NONE); }

static const struct {
	const char *name;
	int least_words;
	bool (*run)(char **words);
} commands[] = {
    {"open", 1, open_socket},            // ADDRESS; comes first
    {"interleave", 0, interleave},
    {"adaptation", 1, adaptation},       // INDICATION
    {"deny", 0, deny},                   // refuses the peer's reconfigurations
    {"authenticate", 1, authenticate},   // CHUNK-TYPE
    {"add-key", 2, add_key},             // ID TEXT
    {"use-key", 1, use_key},             // ID
    {"rto", 1, set_rto},                 // MILLISECONDS
    {"listen", 0, start_listening},
    {"connect", 1, connect_to},          // ADDRESS
    {"say", 2, say},                     // STREAM TEXT
    {"say-once", 2, say_once},           // STREAM TEXT; never retransmitted
    {"start-flow", 1, start_flow},       // STREAM
    {"stop-flows", 0, stop_flows},
    {"drain", 0, drain},
    {"reset", 1, reset_streams},         // outgoing|incoming|both STREAM...
    {"reset-association", 0, reset_association},
    {"add-streams", 2, add_streams},     // OUTGOING INCOMING
    {"add-address", 1, add_address},     // ADDRESS
    {"remove-address", 1, remove_address},
    {"set-peer-primary", 1, set_peer_primary},
    {"shutdown", 0, shut_down},
    {"abort", 1, abort_with},            // REASON
};

static bool run(char *line)
{
	char *words[MAX_WORDS + 1] = {0};
	int count = 0;

	for (char *word = strtok(line, " \n"); word && count < MAX_WORDS; word = strtok(NULL, " \n"))
		words[count++] = word;
	for (size_t i = 0; i < sizeof commands / sizeof *commands; i++)
		if (count > commands[i].least_words && strcmp(words[0], commands[i].name) == 0 && (sock || i == 0))
			return commands[i].run(words + 1);
	errno = EINVAL;
	return false;
}

int main(void)
{
	char line[1024];

	setvbuf(stdout, NULL, _IOLBF, 0);
	while (fgets(line, sizeof line, stdin))
		if (run(line))
			printf("ok\n");
		else
			printf("error %s\n", strerror(errno));
	return 0;
}
