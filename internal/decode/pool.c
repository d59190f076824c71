//go:build cgo

// Memory for pictures. Faulting in a new picture page by page takes longer than
// decoding it, which shows at the start, after a seek and at the first damage. So
// on Linux large pictures get huge pages, all mapped in one call.

#include "av.h"

#ifdef __linux__
#include <sys/mman.h>

enum {
	HUGE_PAGE = 2 << 20,
	// Rows and planes start on this boundary, which suits every instruction set.
	ALIGNMENT = 64,
	// Decoders may read this far past the end of a plane.
	OVERREAD = 16 + ALIGNMENT,
};

static void unmap(void *size, uint8_t *data) { munmap(data, (size_t)size); }

// map returns size bytes of zeros that start at a huge page.
static AVBufferRef *map(size_t size) {
	uint8_t *area = mmap(NULL, size + HUGE_PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (area == MAP_FAILED)
		return NULL;
	size_t lead = -(uintptr_t)area % HUGE_PAGE;
	uint8_t *data = area + lead;
	if (lead)
		munmap(area, lead);
	munmap(data + size, HUGE_PAGE - lead);
	// Both are advice: where the kernel declines, pages come one by one as usual.
	madvise(data, size, MADV_HUGEPAGE);
#ifdef MADV_POPULATE_WRITE
	madvise(data, size, MADV_POPULATE_WRITE);
#endif
	AVBufferRef *buffer = av_buffer_create(data, size, unmap, (void *)size, 0);
	if (!buffer)
		munmap(data, size);
	return buffer;
}

// lay_out gives the strides and offsets of frame's planes, and returns their size
// in all, or 0 for a picture that is better left to libavcodec.
static size_t lay_out(AVCodecContext *context, const AVFrame *frame, int strides[4], size_t offsets[4]) {
	const AVPixFmtDescriptor *d = av_pix_fmt_desc_get(frame->format);
	if (!(context->codec->capabilities & AV_CODEC_CAP_DR1) || frame->format != context->pix_fmt || !pm_planar(frame->format))
		return 0;
	int width = frame->width, height = frame->height, alignments[AV_NUM_DATA_POINTERS];
	avcodec_align_dimensions2(context, &width, &height, alignments);
	// Decoders count on the strides being in the same ratio as the planes' widths.
	if (av_image_fill_linesizes(strides, frame->format, FFALIGN(width, ALIGNMENT << d->log2_chroma_w)) < 0)
		return 0;
	size_t size = 0;
	for (int i = 0; i < 3; i++) {
		if (alignments[i] > ALIGNMENT)
			return 0;
		offsets[i] = size;
		size += FFALIGN((size_t)strides[i] * AV_CEIL_RSHIFT(height, i ? d->log2_chroma_h : 0) + OVERREAD, ALIGNMENT);
	}
	return size < HUGE_PAGE / 2 ? 0 : FFALIGN(size, HUGE_PAGE);
}

int pm_get_buffer(AVCodecContext *context, AVFrame *frame, int flags) {
	PMPictures *p = context->opaque;
	int strides[4];
	size_t offsets[4], size = lay_out(context, frame, strides, offsets);
	if (size != p->size) {
		av_buffer_pool_uninit(&p->pool);
		p->pool = size ? av_buffer_pool_init(size, map) : NULL;
		p->size = size;
	}
	if (!p->pool)
		return avcodec_default_get_buffer2(context, frame, flags);
	if (!(frame->buf[0] = av_buffer_pool_get(p->pool)))
		return PM_NOMEM;
	for (int i = 0; i < 3; i++) {
		frame->data[i] = frame->buf[0]->data + offsets[i];
		frame->linesize[i] = strides[i];
	}
	frame->extended_data = frame->data;
	return 0;
}
#else
int pm_get_buffer(AVCodecContext *context, AVFrame *frame, int flags) {
	return avcodec_default_get_buffer2(context, frame, flags);
}
#endif

void pm_use_pictures(AVCodecContext *context, PMPictures *pictures) {
	context->opaque = pictures;
	context->get_buffer2 = pm_get_buffer;
#if LIBAVCODEC_VERSION_MAJOR < 60
	// Without this, each call would wait for the thread that feeds the decoder.
#pragma GCC diagnostic ignored "-Wdeprecated-declarations"
	context->thread_safe_callbacks = 1;
#endif
}

void pm_free_pictures(PMPictures *pictures) {
	if (pictures)
		av_buffer_pool_uninit(&pictures->pool);
	av_free(pictures);
}
