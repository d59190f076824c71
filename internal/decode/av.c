//go:build cgo

#include "av.h"

#include <libavutil/opt.h>
#include <stdatomic.h>
#include <string.h>

int64_t pm_count(int64_t change) {
	static atomic_long live;
	return atomic_fetch_add(&live, change) + change;
}

int pm_send(AVCodecContext *context, AVPacket *packet, const uint8_t *data, int size, int64_t tag) {
	int err = av_new_packet(packet, size);
	if (err < 0)
		return err;
	memcpy(packet->data, data, size);
	packet->pts = tag;
	err = avcodec_send_packet(context, packet);
	av_packet_unref(packet);
	return err;
}

int pm_catch(AVCodecContext *context, AVFrame *frame, int flags) {
	PMPictures *c = context->opaque;
	int err = pm_get_buffer(context, frame, flags);
	if (err < 0)
		return err;
	pm_paste(frame, c->backdrop, 0, 0, frame->width, frame->height);
	if (c->count == PM_MAX_CAUGHT) // keep the first and the last
		av_frame_free(&c->caught[--c->count]);
	if ((c->caught[c->count] = av_frame_clone(frame)))
		c->count++;
	return 0;
}

int pm_planar(int format) {
	const AVPixFmtDescriptor *d = av_pix_fmt_desc_get(format);
	return d && d->nb_components == 3 && d->flags == AV_PIX_FMT_FLAG_PLANAR && d->comp[1].plane == 1 &&
	       d->comp[2].plane == 2 && d->comp[0].shift == 0;
}

int pm_planar_format(int shift_x, int shift_y, int depth) {
	for (const AVPixFmtDescriptor *d = NULL; (d = av_pix_fmt_desc_next(d));) {
		int format = av_pix_fmt_desc_get_id(d);
		if (pm_planar(format) && d->log2_chroma_w == shift_x && d->log2_chroma_h == shift_y && d->comp[0].depth == depth)
			return format;
	}
	return AV_PIX_FMT_NONE;
}

static int same_sampling(const AVPixFmtDescriptor *a, const AVPixFmtDescriptor *b) {
	return a->nb_components == b->nb_components && a->flags == b->flags && a->comp[0].depth == b->comp[0].depth &&
	       a->log2_chroma_w == b->log2_chroma_w && a->log2_chroma_h == b->log2_chroma_h;
}

static void fill(uint8_t *row, int from, int to, int wide, int value) {
	if (!wide)
		memset(row + from, value, FFMAX(to - from, 0));
	else
		for (int x = from; x < to; x++)
			((uint16_t *)row)[x] = value;
}

void pm_paste(AVFrame *dst, const AVFrame *src, int x0, int y0, int x1, int y1) {
	const AVPixFmtDescriptor *d = av_pix_fmt_desc_get(dst->format);
	if (src && !same_sampling(d, av_pix_fmt_desc_get(src->format)))
		src = NULL;
	int wide = d->comp[0].depth > 8;
	for (int i = 0; i < av_pix_fmt_count_planes(dst->format); i++) {
		int sx = i ? d->log2_chroma_w : 0, sy = i ? d->log2_chroma_h : 0;
		int left = x0 >> sx, right = AV_CEIL_RSHIFT(FFMIN(x1, dst->width), sx);
		for (int y = y0 >> sy; y < AV_CEIL_RSHIFT(FFMIN(y1, dst->height), sy); y++) {
			uint8_t *to = dst->data[i] + (ptrdiff_t)y * dst->linesize[i];
			if (!src) {
				fill(to, left, right, wide, 1 << (d->comp[0].depth - 1));
				continue;
			}
			int width = AV_CEIL_RSHIFT(src->width, sx), height = AV_CEIL_RSHIFT(src->height, sy);
			const uint8_t *from = src->data[i] + (ptrdiff_t)FFMIN(y, height - 1) * src->linesize[i];
			int end = FFMAX(left, FFMIN(right, width));
			memmove(to + (left << wide), from + (FFMIN(left, width) << wide), (end - left) << wide);
			fill(to, end, right, wide, wide ? ((const uint16_t *)from)[width - 1] : from[width - 1]);
		}
	}
}

int pm_scale(struct SwsContext **scaler, AVFrame *dst, int dst_full, const AVFrame *src, int src_full, int matrix) {
	int err = av_frame_get_buffer(dst, 0);
	if (err < 0)
		return err;
	// The ranges must be known at set-up, or a change of range alone is a plain copy.
	if (!*scaler) {
		struct SwsContext *s = sws_alloc_context();
		if (!s)
			return PM_NOMEM;
		av_opt_set_int(s, "srcw", src->width, 0);
		av_opt_set_int(s, "srch", src->height, 0);
		av_opt_set_int(s, "src_format", src->format, 0);
		av_opt_set_int(s, "src_range", src_full, 0);
		av_opt_set_int(s, "dstw", dst->width, 0);
		av_opt_set_int(s, "dsth", dst->height, 0);
		av_opt_set_int(s, "dst_format", dst->format, 0);
		av_opt_set_int(s, "dst_range", dst_full, 0);
		av_opt_set_int(s, "sws_flags", SWS_BICUBIC | SWS_ACCURATE_RND | SWS_FULL_CHR_H_INT | SWS_BITEXACT, 0);
		if ((err = sws_init_context(s, NULL, NULL)) < 0) {
			sws_freeContext(s);
			return err;
		}
		const int *table = sws_getCoefficients(matrix);
		sws_setColorspaceDetails(s, table, src_full, table, dst_full, 0, 1 << 16, 1 << 16);
		*scaler = s;
	}
	return sws_scale(*scaler, (const uint8_t *const *)src->data, src->linesize, 0, src->height, dst->data, dst->linesize);
}

SwrContext *pm_resampler(const AVFrame *frame, int rate, int channels) {
	AVChannelLayout in = frame->ch_layout, out;
	if (in.order == AV_CHANNEL_ORDER_UNSPEC)
		av_channel_layout_default(&in, in.nb_channels);
	if (channels == in.nb_channels)
		out = in;
	else
		av_channel_layout_default(&out, channels);
	SwrContext *s = NULL;
	if (swr_alloc_set_opts2(&s, &out, AV_SAMPLE_FMT_FLT, rate, &in, frame->format, frame->sample_rate, 0, NULL) < 0)
		return NULL;
	// Left to itself, a downmix to floats is not scaled down, and clips.
	av_opt_set_double(s, "rematrix_maxval", 1, 0);
	if (swr_init(s) < 0)
		swr_free(&s);
	return s;
}

int pm_resample(SwrContext *resampler, float *out, int room, const AVFrame *frame) {
	uint8_t *planes[] = {(uint8_t *)out};
	return swr_convert(resampler, planes, room, frame ? (const uint8_t **)frame->extended_data : NULL,
	                   frame ? frame->nb_samples : 0);
}
