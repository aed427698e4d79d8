// bci-online for Unity, or any C# program, with no dependency. Start the service with one of
//
//     bci-online serve --osc 127.0.0.1:9000
//     bci-online run p01.npz --osc 127.0.0.1:9000 --control tcp://127.0.0.1:5558
//
// With the first, the game calibrates its players: ChoosePlayer, StartLearningTrial, then Learn.
//
// In Unity: copy this file to Assets, add the BciOnline component to an object, and fill in its
// events. Elsewhere:  mcs BciOnline.cs && mono BciOnline.exe [OSC_PORT [CONTROL_PORT [CLASS]]]
// With a control port it starts a trial when it is ready, and with a class an attempt.

using System;
using System.Collections.Concurrent;
using System.Collections.Generic;
using System.Diagnostics;
using System.Globalization;
using System.IO;
using System.Linq;
using System.Net;
using System.Net.Sockets;
using System.Text;
using System.Threading;

#if UNITY_5_3_OR_NEWER
public class BciOnline : UnityEngine.MonoBehaviour
{
    [Serializable] public class TextEvent : UnityEngine.Events.UnityEvent<string> { }

    public int oscPort = 9000;
    public int controlPort = 5558;
    public TextEvent onCommand = new TextEvent();   // the class
    public TextEvent onDecision = new TextEvent();  // the class or ""; it comes even while disarmed
    public TextEvent onMove = new TextEvent();      // an attempt's class, then "" when it stops
    public TextEvent onState = new TextEvent();     // "ready", or why the game should pause
    public TextEvent onEffort = new TextEvent();    // the class being imagined, then "" when it ends
    public TextEvent onFeedback = new TextEvent();  // as onDecision, but from an untested decoder too
    public TextEvent onDoubt = new TextEvent();     // why steering has paused, then "" when it goes on
    public TextEvent onWarning = new TextEvent();   // what to tell the player about the signal, or ""
    public TextEvent onPlayer = new TextEvent();    // the name or ""; Listener.Player has the rest

    public BciListener Listener { get; private set; }
    public BciControl Control { get; private set; }

    void OnEnable()
    {
        UnityEngine.Application.runInBackground = true;  // or it pauses while a browser has the focus
        Control = new BciControl(controlPort);
        Listener = new BciListener(oscPort);
        Listener.Command += onCommand.Invoke;
        Listener.Decision += (label, id) => onDecision.Invoke(label);
        Listener.MoveChanged += onMove.Invoke;
        Listener.StateChanged += onState.Invoke;
        Listener.EffortChanged += onEffort.Invoke;
        Listener.Feedback += (label, id) => onFeedback.Invoke(label);
        Listener.DoubtChanged += onDoubt.Invoke;
        Listener.WarningChanged += onWarning.Invoke;
        Listener.PlayerChanged += player => onPlayer.Invoke(player == null ? "" : player.Name);
        Listener.NobodyChosen += () => Control.ChooseAgain();
    }

    void Update() { if (Listener != null) Listener.Poll(); }

    void OnDisable() { if (Listener != null) Listener.Dispose(); }
}
#else
static class Program
{
    static void Main(string[] words)
    {
        Console.OutputEncoding = new UTF8Encoding(false);
        var control = words.Length > 1 ? new BciControl(int.Parse(words[1])) : null;
        using (var listener = new BciListener(words.Length > 0 ? int.Parse(words[0]) : 9000))
        {
            listener.Command += label => Console.WriteLine("command: " + label);
            listener.Decision += (label, id) => Console.WriteLine("decision " + id + ": " + label);
            listener.MoveChanged += label => Console.WriteLine(label == "" ? "hold" : "move: " + label);
            listener.EffortChanged += label => Console.WriteLine("effort: " + (label == "" ? "none" : label));
            listener.DoubtChanged += cause => Console.WriteLine("doubt: " + (cause == "" ? "none" : cause));
            listener.WarningChanged += text => Console.WriteLine("warning: " + (text == "" ? "none" : text));
            listener.StateChanged += state =>
            {
                Console.WriteLine(state == "ready" ? state : "stop: " + state);
                if (control != null) control.Marker("game: " + state);
                if (state != "ready" || control == null) return;
                if (words.Length > 2)
                    Console.WriteLine("attempt: " + (control.StartAttempt(4, "first", words[2]) ?? "begun"));
                else
                    Console.WriteLine("trial: " + (control.StartTrial(4, "first") ?? "begun"));
            };
            for (; ; Thread.Sleep(16)) listener.Poll();
        }
    }
}
#endif

/// <summary>Who is playing under `bci-online serve`.</summary>
public sealed class BciPlayer
{
    public string Name, Verdict, Warning;
    /// <summary>What to offer next: "practise", "paced", "self_paced" or "other_imagery".</summary>
    public string Advice;
    public bool Learning, AboveChance;
    /// <summary>The movements; rest is not among them.</summary>
    public readonly List<string> Classes = new List<string>();
    /// <summary>How many trials have been kept for each class, and for "rest".</summary>
    public readonly Dictionary<string, int> Trials = new Dictionary<string, int>();
}

/// <summary>Hears the service's OSC. Call Poll once a frame; the events come from within it.</summary>
public sealed class BciListener : IDisposable
{
    const double SilenceSeconds = 1.5, MaxAgeSeconds = 0.5;
    const int StatusesToBeSure = 3;
    const string EvidencePrefix = "/bci/evidence/";

    public event Action<string> Command = delegate { };
    public event Action<string, string> Decision = delegate { };  // the class or "", and the id
    public event Action<string> MoveChanged = delegate { };
    public event Action<string> StateChanged = delegate { };
    public event Action<string> EffortChanged = delegate { };
    public event Action<string> DoubtChanged = delegate { };
    public event Action<string> WarningChanged = delegate { };
    /// <summary>As Decision, but from an untested decoder too. Show it while calibrating, and move nothing by it.</summary>
    public event Action<string, string> Feedback = delegate { };
    public event Action<BciPlayer> PlayerChanged = delegate { };
    /// <summary>Repeated while a service runs with no player, as after a restart. Call BciControl.ChooseAgain.</summary>
    public event Action NobodyChosen = delegate { };

    /// <summary>
    /// "ready", "disarmed", "silence", the service's state, or "no better than chance", which also
    /// stands for a generic calibration that is untested on this person.
    /// </summary>
    public string State { get; private set; }
    public string Calibration { get; private set; }
    /// <summary>An attempt's class while its device should move, or "". It is "" unless ready.</summary>
    public string Move { get; private set; }
    /// <summary>The class being imagined now, or "". It is "" unless ready.</summary>
    public string Effort { get; private set; }
    /// <summary>Why the latest window moves nothing, such as "loud" or "flat: C3"; or "".</summary>
    public string Doubt { get; private set; }
    /// <summary>What to tell the player about the signal, or "".</summary>
    public string Warning { get; private set; }
    /// <summary>The service's state whatever its decoder is worth, such as "searching"; or "silence".</summary>
    public string Signal { get; private set; }
    /// <summary>Null if nobody is chosen, and on silence.</summary>
    public BciPlayer Player { get; private set; }

    sealed class Packet { public byte[] Bytes; public double Arrived; }

    readonly UdpClient socket;
    readonly Stopwatch clock = Stopwatch.StartNew();
    readonly ConcurrentQueue<Packet> packets = new ConcurrentQueue<Packet>();
    readonly Dictionary<string, float> evidence = new Dictionary<string, float>();
    double statusArrived = double.NegativeInfinity, moveArrived, effortArrived, doubtArrived, playerArrived;
    byte[] playerBytes;
    int statusesWithoutPlayer;
    volatile bool closed;

    public BciListener(int port)
    {
        Move = Effort = Doubt = Warning = "";
        Signal = "silence";
        socket = new UdpClient(new IPEndPoint(IPAddress.Loopback, port));
        // A thread notes when each packet came, so that a game that was paused can drop old ones.
        new Thread(Receive) { IsBackground = true }.Start();
    }

    /// <summary>From 0 to 1, for a bar or for continuous control. It is 0 unless ready.</summary>
    public float Evidence(string label)
    {
        float level;
        return State == "ready" && evidence.TryGetValue(label, out level) ? level : 0;
    }

    public void Poll()
    {
        Packet packet;
        while (packets.TryDequeue(out packet))
        {
            var parts = Parse(packet.Bytes);
            if (parts != null && Now - packet.Arrived <= MaxAgeSeconds) Take(parts, packet);
        }
        bool isSilent = Now - statusArrived > SilenceSeconds;
        if (isSilent)
        {
            Enter(Signal = "silence");
            SetWarning("");
        }
        if (Now - moveArrived > MaxAgeSeconds) SetMove("");
        if (Now - effortArrived > MaxAgeSeconds) SetEffort("");
        if (Now - doubtArrived > SilenceSeconds) SetDoubt("");
        if (Now - playerArrived > SilenceSeconds && Player != null)
        {
            playerBytes = null;
            PlayerChanged(Player = null);
        }
        // The player follows each status, so several statuses without one mean that there is none.
        if (statusesWithoutPlayer >= StatusesToBeSure)
        {
            statusesWithoutPlayer = 0;
            NobodyChosen();
        }
    }

    public void Dispose()
    {
        closed = true;
        socket.Close();
        SetMove("");
        SetEffort("");
    }

    double Now { get { return clock.Elapsed.TotalSeconds; } }

    void Receive()
    {
        while (!closed)
        {
            IPEndPoint sender = null;
            try { packets.Enqueue(new Packet { Bytes = socket.Receive(ref sender), Arrived = Now }); }
            catch (SocketException) { }
            catch (ObjectDisposedException) { }
            Packet oldest;
            while (packets.TryPeek(out oldest) && Now - oldest.Arrived > SilenceSeconds)
                packets.TryDequeue(out oldest);
        }
    }

    void Take(List<object> parts, Packet packet)
    {
        double arrived = packet.Arrived;
        string address = (string)parts[0], types = (string)parts[1];
        if (address == "/bci/status" && types.StartsWith(",siis"))
        {
            statusArrived = arrived;
            statusesWithoutPlayer++;
            Signal = (string)parts[2];
            Calibration = (string)parts[5];
            if ((int)parts[4] == 0) Enter("no better than chance");
            else if ((string)parts[2] != "decoding") Enter((string)parts[2]);
            else Enter((int)parts[3] == 1 ? "ready" : "disarmed");
        }
        else if (address == "/bci/command" && types.StartsWith(",s") && State == "ready")
            Command((string)parts[2]);
        else if (address == "/bci/decision" && types.StartsWith(",sfs"))
        {
            Decision(State == "ready" || State == "disarmed" ? (string)parts[2] : "", (string)parts[4]);
            Feedback((string)parts[2], (string)parts[4]);
        }
        else if (address == "/bci/move" && types.StartsWith(",s") && State == "ready")
        {
            moveArrived = arrived;
            SetMove((string)parts[2]);
        }
        else if (address == "/bci/effort" && types.StartsWith(",s") && State == "ready")
        {
            effortArrived = arrived;
            SetEffort((string)parts[2]);
        }
        else if (address == "/bci/doubt" && types.StartsWith(",ss"))
        {
            doubtArrived = arrived;
            SetDoubt((string)parts[3] != "" ? (string)parts[3] : (string)parts[2]);
        }
        else if (address == "/bci/warning" && types.StartsWith(",s") && Signal != "silence")
            SetWarning((string)parts[2]);
        else if (address == "/bci/player" && types.StartsWith(",ssiiss"))
        {
            playerArrived = arrived;
            statusesWithoutPlayer = 0;
            if (playerBytes != null && playerBytes.SequenceEqual(packet.Bytes)) return;
            playerBytes = packet.Bytes;
            PlayerChanged(Player = ReadPlayer(parts));
        }
        else if (address.StartsWith(EvidencePrefix) && types.StartsWith(",f"))
            evidence[Uri.UnescapeDataString(address.Substring(EvidencePrefix.Length))] = (float)parts[2];
    }

    void Enter(string state)
    {
        if (state != "ready")
        {
            SetMove("");
            SetEffort("");
        }
        if (state != State) StateChanged(State = state);
    }

    void SetMove(string label)
    {
        if (label != Move) MoveChanged(Move = label);
    }

    void SetEffort(string label)
    {
        if (label != Effort) EffortChanged(Effort = label);
    }

    void SetDoubt(string cause)
    {
        if (cause != Doubt) DoubtChanged(Doubt = cause);
    }

    void SetWarning(string text)
    {
        if (text != Warning) WarningChanged(Warning = text);
    }

    static BciPlayer ReadPlayer(List<object> parts)
    {
        var player = new BciPlayer
        {
            Name = (string)parts[2], Advice = (string)parts[3],
            Learning = (int)parts[4] == 1, AboveChance = (int)parts[5] == 1,
            Verdict = (string)parts[6], Warning = (string)parts[7],
        };
        for (int at = 8; at + 1 < parts.Count && parts[at] is string && parts[at + 1] is int; at += 2)
        {
            string cue = (string)parts[at];
            player.Trials[cue] = (int)parts[at + 1];
            if (cue != "rest") player.Classes.Add(cue);
        }
        return player;
    }

    /// <summary>The address, the type tags, then each argument; null if it is not such a message.</summary>
    static List<object> Parse(byte[] bytes)
    {
        int at = 0;
        string address = ReadText(bytes, ref at), types = ReadText(bytes, ref at);
        if (types == null || !types.StartsWith(",")) return null;
        var parts = new List<object> { address, types };
        foreach (char type in types.Substring(1))
        {
            if (type == 's') parts.Add(ReadText(bytes, ref at));
            else if ((type == 'i' || type == 'f') && at + 4 <= bytes.Length)
            {
                int bits = IPAddress.NetworkToHostOrder(BitConverter.ToInt32(bytes, at));
                parts.Add(type == 'i' ? (object)bits : BitConverter.ToSingle(BitConverter.GetBytes(bits), 0));
                at += 4;
            }
            else return null;
        }
        return parts.Contains(null) ? null : parts;
    }

    static string ReadText(byte[] bytes, ref int at)
    {
        int end = at < bytes.Length ? Array.IndexOf(bytes, (byte)0, at) : -1;
        if (end < 0) return null;
        string text = Encoding.UTF8.GetString(bytes, at, end - at);
        at = (end + 4) / 4 * 4;
        return text;
    }
}

/// <summary>
/// Sends requests to a service on this machine. Each method gives null if the service agreed, and
/// otherwise the cause. It speaks just enough of ZeroMQ's wire format (RFC 23), without encryption.
/// </summary>
public sealed class BciControl
{
    const int TimeoutMs = 250, LoadingMs = 5000;  // a change of player reads their files
    const string Agreed = "{\"ok\":true", NoPlayer = "{\"ok\":false,\"error\":\"no player is chosen";
    const byte More = 1, Long = 2, IsCommand = 4;
    readonly int port;
    string choice, forPlayer = "";  // the request that chose the player, and the field that names them

    public BciControl(int port) { this.port = port; }

    /// <summary>A lease: Renew it in time, or commands end by themselves.</summary>
    public string Arm(double seconds) { return Ask("\"arm\",\"seconds\":" + Json(seconds)); }
    /// <summary>Refused unless the service is armed, so it undoes nobody's disarm.</summary>
    public string Renew(double seconds) { return Ask("\"arm\",\"renew\":true,\"seconds\":" + Json(seconds)); }
    public string Disarm() { return Ask("\"disarm\""); }
    /// <summary>Disarms, and nothing can arm it until Release, which any client may send.</summary>
    public string Halt() { return Ask("\"halt\""); }
    public string Release() { return Ask("\"release\""); }
    /// <summary>A halt that only a Release with the same text takes off. Nothing arms until all locks are off.</summary>
    public string Halt(string lockText) { return Ask("\"halt\",\"lock\":" + Json(lockText ?? "")); }
    public string Release(string lockText) { return Ask("\"release\",\"lock\":" + Json(lockText ?? "")); }
    public string Marker(string text) { return Ask("\"marker\",\"text\":" + Json(text)); }
    public string SetThreshold(double value) { return Ask("\"threshold\",\"value\":" + Json(value)); }

    public string StartTrial(double seconds, string id, params string[] classes)
    {
        return AskForPlayer(Trial(seconds, id) + ClassesField(classes));
    }

    /// <summary>A trial in which Move becomes this class for as long as the person tries.</summary>
    public string StartAttempt(double seconds, string id, string label)
    {
        return AskForPlayer(Trial(seconds, id) + ",\"attempt\":" + Json(label));
    }

    /// <summary>The names of those whom `serve` has a folder for.</summary>
    public string Players(out string[] names)
    {
        string reply = ReplyTo("\"players\"", LoadingMs), refusal = Refusal(reply);
        string list = refusal == null ? reply.Substring(reply.IndexOf('[') + 1) : "";
        // A name holds no quote, backslash or control character, so JSON has escaped nothing.
        names = list.Split('"').Where((part, at) => at % 2 == 1).ToArray();
        return refusal;
    }

    /// <summary>
    /// Loads this player, or makes a new one with these classes, by default left and right. Trials,
    /// Discard and Learn are then refused if another client has chosen someone else, and they choose
    /// this player again if the service has restarted.
    /// </summary>
    public string ChoosePlayer(string name, params string[] classes)
    {
        string request = "\"player\",\"name\":" + Json(name) + ClassesField(classes);
        string refusal = Refusal(ReplyTo(request, LoadingMs));
        if (refusal != null) return refusal;
        choice = request;
        forPlayer = ",\"player\":" + Json(name);
        return null;
    }

    /// <summary>Repeats the last ChoosePlayer that was agreed to, if there was one.</summary>
    public string ChooseAgain() { return choice == null ? null : Refusal(ReplyTo(choice, LoadingMs)); }

    /// <summary>A trial that is kept under its cue, a class or "rest", to learn from.</summary>
    public string StartLearningTrial(double seconds, string id, string cue, params string[] classes)
    {
        return AskForPlayer(Trial(seconds, id) + ",\"learn\":true,\"cue\":" + Json(cue) + ClassesField(classes));
    }

    /// <summary>Takes back the last trial that was kept to learn from.</summary>
    public string Discard() { return AskForPlayer("\"discard\""); }
    /// <summary>Refits in the background. BciListener.Player tells when the verdict is in.</summary>
    public string Learn() { return AskForPlayer("\"learn\""); }

    static string Trial(double seconds, string id) { return "\"trial\",\"seconds\":" + Json(seconds) + ",\"id\":" + Json(id); }

    static string ClassesField(string[] classes)
    {
        string names = string.Join(",", Array.ConvertAll(classes, name => Json(name)));
        return classes.Length > 0 ? ",\"classes\":[" + names + "]" : "";
    }

    static string Json(double number) { return number.ToString("R", CultureInfo.InvariantCulture); }

    static string Json(string text)
    {
        var quoted = new StringBuilder("\"");
        foreach (char letter in text)
            quoted.Append(letter < ' ' || letter == '"' || letter == '\\' ? "\\u" + ((int)letter).ToString("x4") : letter.ToString());
        return quoted + "\"";
    }

    static string Refusal(string reply) { return reply.StartsWith(Agreed, StringComparison.Ordinal) ? null : reply; }

    string Ask(string request) { return Refusal(ReplyTo(request, TimeoutMs)); }

    string AskForPlayer(string request)
    {
        string refusal = Ask(request + forPlayer);
        bool hasRestarted = choice != null && refusal != null && refusal.StartsWith(NoPlayer, StringComparison.Ordinal);
        return hasRestarted ? ChooseAgain() ?? Ask(request + forPlayer) : refusal;
    }

    string ReplyTo(string request, int patienceMs)
    {
        using (var link = new TcpClient { NoDelay = true, ReceiveTimeout = patienceMs, SendTimeout = TimeoutMs })
        {
            try
            {
                var connecting = link.BeginConnect(IPAddress.Loopback, port, null, null);
                if (!connecting.AsyncWaitHandle.WaitOne(TimeoutMs)) throw new IOException("timed out");
                link.EndConnect(connecting);
                return Exchange(link.GetStream(), "{\"request\":" + request + "}");
            }
            catch (Exception error) when (error is IOException || error is SocketException)
            {
                return "no reply on port " + port + ": " + error.Message;
            }
        }
    }

    static string Exchange(Stream link, string request)
    {
        var greeting = new byte[64];
        new byte[] { 0xFF, 0, 0, 0, 0, 0, 0, 0, 0, 0x7F, 3, 0 }.CopyTo(greeting, 0);
        Encoding.ASCII.GetBytes("NULL").CopyTo(greeting, 12);
        link.Write(greeting, 0, greeting.Length);
        Read(link, greeting.Length);
        WriteFrame(link, IsCommand, "\u0005READY\u000BSocket-Type\0\0\0\u0003REQ");
        ReadFrame(link);  // the service's READY
        WriteFrame(link, More, "");
        WriteFrame(link, 0, request);
        ReadFrame(link);  // the empty frame before a reply
        return ReadFrame(link);
    }

    static void WriteFrame(Stream link, byte flags, string text)
    {
        byte[] body = Encoding.UTF8.GetBytes(text);
        var frame = new List<byte> { (byte)(flags | Long) };
        frame.AddRange(BitConverter.GetBytes(IPAddress.HostToNetworkOrder((long)body.Length)));
        frame.AddRange(body);
        link.Write(frame.ToArray(), 0, frame.Count);
    }

    static string ReadFrame(Stream link)
    {
        bool isLong = (Read(link, 1)[0] & Long) != 0;
        long size = isLong ? IPAddress.NetworkToHostOrder(BitConverter.ToInt64(Read(link, 8), 0)) : Read(link, 1)[0];
        if (size < 0 || size > 1 << 20) throw new IOException("that is not a control endpoint");
        return Encoding.UTF8.GetString(Read(link, (int)size));
    }

    static byte[] Read(Stream link, int count)
    {
        var bytes = new byte[count];
        for (int got = 0, more; got < count; got += more)
            if ((more = link.Read(bytes, got, count - got)) == 0) throw new EndOfStreamException();
        return bytes;
    }
}
