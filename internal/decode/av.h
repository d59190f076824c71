// What is awkward or slow to do through cgo.
#include <libavcodec/avcodec.h>
#include <libavutil/imgutils.h>
#include <libavutil/pixdesc.h>
#include <libswresample/swresample.h>
#include <libswscale/swscale.h>

// The values of AVERROR macros, which cgo cannot evaluate.
enum { PM_AGAIN = AVERROR(EAGAIN), PM_NOMEM = AVERROR(ENOMEM), PM_EOF = AVERROR_EOF };

// One picture and the references that a decoder makes up for it.
enum { PM_MAX_CAUGHT = 34 };

// PMPictures is the opaque value of a video decoder.
typedef struct {
	AVBufferPool *pool;
	size_t size; // of the pool's buffers

	// For pm_catch.
	const AVFrame *backdrop;
	AVFrame *caught[PM_MAX_CAUGHT];
	int count;
} PMPictures;

// pm_use_pictures makes pm_get_buffer the get_buffer2 of a decoder that is not yet open.
void pm_use_pictures(AVCodecContext *context, PMPictures *pictures);

// pm_get_buffer allocates a picture. It takes no lock: libavcodec calls it from one
// thread at a time.
int pm_get_buffer(AVCodecContext *context, AVFrame *frame, int flags);

// pm_free_pictures frees the opaque value of a closed decoder. Its frames stay valid.
void pm_free_pictures(PMPictures *pictures);

// pm_count adds to the number of live Frames, and returns it.
int64_t pm_count(int64_t change);

// pm_send copies size bytes into packet, sends it, and empties it again.
int pm_send(AVCodecContext *context, AVPacket *packet, const uint8_t *data, int size, int64_t tag);

// pm_catch is a get_buffer2 that paints each new picture with the backdrop and
// keeps a reference to it.
int pm_catch(AVCodecContext *context, AVFrame *frame, int flags);

// pm_planar reports whether a pixel format is little-endian YCbCr in three planes.
int pm_planar(int format);

// pm_planar_format returns the format for which pm_planar holds that has the given
// sampling, or AV_PIX_FMT_NONE.
int pm_planar_format(int shift_x, int shift_y, int depth);

// pm_paste copies a rectangle, given in luma samples, from src to dst. It repeats
// the edges of a smaller src, and paints grey if src is NULL or of another format.
void pm_paste(AVFrame *dst, const AVFrame *src, int x0, int y0, int x1, int y1);

// pm_scale converts src into dst, whose buffers it allocates. matrix is the code
// point for whichever of them is YCbCr.
int pm_scale(struct SwsContext **scaler, AVFrame *dst, int dst_full, const AVFrame *src, int src_full, int matrix);

// pm_resampler returns a converter from sound like frame's to interleaved floats.
SwrContext *pm_resampler(const AVFrame *frame, int rate, int channels);

// pm_resample converts frame, or what is held back if that is NULL.
int pm_resample(SwrContext *resampler, float *out, int room, const AVFrame *frame);
